"""A pytest plugin that gives the process an accelerator, whose tensors keep their values in CPU memory.

Like CUDA it refuses `.numpy()`, operations on two devices and the CPU's generators, and has random numbers of its own.
It rounds the operands of convolutions and products to TF32 wherever torch's switches would let CUDA do so.
torch cannot forget a device, so this needs a process to itself.
"""

import torch
from lightning.pytorch.accelerators import AcceleratorRegistry, CPUAccelerator
from lightning.pytorch.strategies import SingleDeviceStrategy
from lightning.pytorch.trainer.connectors.accelerator_connector import _AcceleratorConnector
from torch.utils import backend_registration
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

NAME = "standin"
aten = torch.ops.aten
INDEXING = (aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_)
PRODUCTS = (aten.mm, aten.bmm, aten.addmm, aten.baddbmm)
CpuGenerator = torch.Generator
generator, library = CpuGenerator(), []


class Held(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, inner):
        layout = {"strides": inner.stride(), "storage_offset": inner.storage_offset(), "dtype": inner.dtype}
        with torch.inference_mode(inner.is_inference()):
            self = torch.Tensor._make_wrapper_subclass(cls, inner.shape, device=f"{NAME}:0", **layout)
        self.kept = inner
        return self

    @classmethod
    def __torch_dispatch__(cls, operation, types, arguments=(), options=None):
        return run(operation, arguments, options or {})

    def __repr__(self):
        return f"Held({self.kept})"

    def __reduce_ex__(self, protocol):
        return self.kept.__reduce_ex__(protocol)

    def __deepcopy__(self, memo):
        copy = self.detach().clone()
        return torch.nn.Parameter(copy, self.requires_grad) if isinstance(self, torch.nn.Parameter) else copy

    def tolist(self):
        return self.kept.tolist()

    def numpy(self, force=False):
        if not force:
            raise TypeError(f"can't convert a {NAME} tensor to numpy")
        return self.kept.numpy(force=True)


def run(operation, arguments, options):
    tensors = [leaf for leaf in tree_leaves((arguments, options)) if isinstance(leaf, torch.Tensor)]
    held, target = [tensor for tensor in tensors if isinstance(tensor, Held)], options.get("device")
    stays = bool(held) if target is None else torch.device(target).type == NAME
    if not held and not stays:
        return operation(*arguments, **options)
    if operation.overloadpacket in INDEXING:  # indices may come from the CPU, but not go there
        mixed = not isinstance(arguments[0], Held) or any(t.ndim and t.device.type == "cpu" for t in arguments[2:3])
    else:
        exempt = operation.overloadpacket in (aten.copy_, aten.to, aten.type_as, aten._has_compatible_shallow_copy_type)
        mixed = held and not exempt and any(t.ndim and t.device.type == "cpu" for t in tensors)
    if mixed or options.get("generator") is not None:
        raise RuntimeError(f"{operation} expected all tensors and generators to be on the same device")
    if operation is aten._has_compatible_shallow_copy_type.default:
        return False
    if operation.has_kernel_for_dispatch_key(torch._C.DispatchKey.CompositeImplicitAutograd):
        with Factories():  # inference mode hands these on whole
            return operation.decompose(*arguments, **options)
    inner = tree_map(lambda leaf: leaf.kept if isinstance(leaf, Held) else leaf, (arguments, options))
    inner[1].update({"device": torch.device("cpu")} if stays and target is not None else {})
    if takes_tf32(operation.overloadpacket):
        inner = tree_map(as_tf32, inner)
    if torch.Tag.nondeterministic_seeded in operation.tags:
        state = torch.default_generator.get_state()
        torch.default_generator.set_state(generator.get_state())
        result = operation(*inner[0], **inner[1])
        generator.set_state(torch.default_generator.get_state())
        torch.default_generator.set_state(state)
    else:
        result = operation(*inner[0], **inner[1])
    given = {id(getattr(tensor, "kept", tensor)): tensor for tensor in tensors if operation._schema.is_mutable}

    def wrap(leaf):
        if id(leaf) not in given:
            return Held(leaf) if stays and isinstance(leaf, torch.Tensor) else leaf
        if isinstance(own := given[id(leaf)], Held) and (own.shape, own.stride()) != (leaf.shape, leaf.stride()):
            own.data = Held(leaf)
        return own

    return tree_map(wrap, result)


def takes_tf32(operation):
    if operation is aten.convolution:
        return torch.backends.cudnn.conv.fp32_precision == "tf32"
    return operation in PRODUCTS and torch.backends.cuda.matmul.fp32_precision == "tf32"


def as_tf32(leaf):
    """Round to 10 bits of mantissa."""
    if not isinstance(leaf, torch.Tensor) or leaf.dtype != torch.float32:
        return leaf
    return ((leaf.view(torch.int32) + 2**12) & -(2**13)).view(torch.float32)


class Factories(TorchDispatchMode):
    def __torch_dispatch__(self, operation, types, arguments=(), options=None):
        return run(operation, arguments, options or {})


class Backend(getattr(backend_registration, "_DummyBackendModule", object)):  # an older torch can still import this
    def get_rng_state(self, device=None):
        return generator.get_state()

    def set_rng_state(self, state, device=None):
        generator.set_state(state)

    def manual_seed_all(self, seed):
        generator.manual_seed(seed)

    def get_amp_supported_dtype(self):
        return [torch.bfloat16]


class AnyGenerator(CpuGenerator):
    def __new__(cls, device="cpu"):
        return CpuGenerator()


class Accelerator(CPUAccelerator):
    def setup_device(self, device):
        assert device.type == NAME


def empty(make):
    def kernel(*sizes, dtype=None, memory_format=None, **_):
        with torch._C._DisableTorchDispatch():
            return Held(make(*sizes, dtype=dtype, **({"memory_format": memory_format} if memory_format else {})))

    return kernel


def copy_from(source, target, non_blocking=False):
    getattr(target, "kept", target).copy_(getattr(source, "kept", source))
    return target


def pytest_configure():
    backend_registration._setup_privateuseone_for_python_backend(NAME, Backend())
    library.append(torch.library.Library("aten", "IMPL"))  # torch.tensor() goes round the mode, and needs these
    library[0].impl("empty.memory_format", empty(torch.empty), "PrivateUse1")
    library[0].impl("empty_strided", empty(torch.empty_strided), "PrivateUse1")
    library[0].impl("_copy_from", copy_from, "PrivateUse1")
    torch.Generator = AnyGenerator
    torch.autograd.set_multithreading_enabled(False)
    Factories().__enter__()
    AcceleratorRegistry.register(NAME, Accelerator)
    usual = _AcceleratorConnector._choose_strategy
    _AcceleratorConnector._choose_auto_accelerator = staticmethod(lambda: NAME)
    _AcceleratorConnector._choose_strategy = lambda self: (
        SingleDeviceStrategy(f"{NAME}:0") if self._accelerator_flag == NAME else usual(self)
    )
