"""The files of MNIST, CIFAR-10 and STL-10."""
