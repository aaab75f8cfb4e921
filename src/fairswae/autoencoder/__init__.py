"""The class-fair autoencoder. Its module is exported as `fairswae.FairSWAE`."""
