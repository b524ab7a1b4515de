"""What can be known about a torch module by looking at it."""

from torch import nn
from torch.nn.modules import module as hooks

_ROW_BY_ROW = (
    *(nn.Sequential, nn.Linear, nn.Identity, nn.ReLU, nn.LeakyReLU, nn.ELU, nn.SELU),
    *(nn.GELU, nn.SiLU, nn.Mish, nn.Softplus, nn.Softsign, nn.Sigmoid, nn.Tanh),
)


def is_plain(module: nn.Module) -> bool:
    """Whether a row's output is sure to depend on that row and the parameters alone."""
    return not (hooks._global_forward_hooks or hooks._global_forward_pre_hooks) and all(
        _is_plain_layer(layer)
        and not (layer._forward_hooks or layer._forward_pre_hooks or "forward" in vars(layer))
        for layer in module.modules()
    )


def state_of(module: nn.Module) -> bytes | None:
    """The layers and parameters of a plain module, as `score_state` returns them."""
    if not is_plain(module):
        return None
    values = (p.detach().cpu().double().numpy().tobytes() for p in module.parameters())
    return b"".join([repr(module).encode(), *values])


def _is_plain_layer(layer: nn.Module) -> bool:
    if type(layer) is nn.LayerNorm:
        return len(layer.normalized_shape) == 1
    if type(layer) is nn.Flatten:
        return layer.start_dim == 1
    return type(layer) in _ROW_BY_ROW or (type(layer) is nn.Dropout and not layer.training)
