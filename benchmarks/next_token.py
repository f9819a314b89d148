"""distilgpt2 as a search task: the likeliest next tokens are those whose rows of the output matrix
have the largest inner products with the last hidden state.

The published ONNX files give only those products, so the six layers are run here.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from .token_states import batches_of_one_length

_MODEL = "distilbert/distilgpt2"
_LAYERS = 6
_HEADS = 12

_Floats = NDArray[np.float32]


@cache
def _weights() -> dict[str, _Floats]:
    from huggingface_hub import hf_hub_download
    from safetensors.numpy import load_file

    stored = load_file(hf_hub_download(_MODEL, "model.safetensors"))
    return {name.removeprefix("transformer."): array for name, array in stored.items()}


def _dense(name: str, x: _Floats) -> _Floats:
    product: _Floats = np.tensordot(x, _weights()[f"{name}.weight"], 1)
    return product + _weights()[f"{name}.bias"]


def _layer_norm(name: str, x: _Floats) -> _Floats:
    centred = x - x.mean(axis=2, keepdims=True)
    unit: _Floats = centred / np.sqrt(np.square(centred).mean(axis=2, keepdims=True) + 1e-5)
    return unit * _weights()[f"{name}.weight"] + _weights()[f"{name}.bias"]


def _attention(name: str, x: _Floats) -> _Floats:
    texts, length, _ = x.shape
    queries, keys, values = (
        part.reshape(texts, length, _HEADS, -1)
        for part in np.split(_dense(f"{name}.c_attn", x), 3, axis=2)
    )
    logits = np.einsum("tihc,tjhc->thij", queries, keys) / queries.shape[3] ** 0.5
    logits = np.where(np.tri(length, dtype=bool), logits, -np.inf)
    shares = np.exp(logits - logits.max(axis=3, keepdims=True))
    shares /= shares.sum(axis=3, keepdims=True)
    return _dense(f"{name}.c_proj", np.einsum("thij,tjhc->tihc", shares, values).reshape(x.shape))


def _feed_forward(name: str, x: _Floats) -> _Floats:
    wide = _dense(f"{name}.c_fc", x)
    gate = np.tanh((2 / np.pi) ** 0.5 * wide * (1 + 0.044715 * np.square(wide)))
    return _dense(f"{name}.c_proj", wide * (1 + gate) / 2)


def output_matrix() -> _Floats:
    """A row for each token. The model embeds its input with the same matrix."""
    return _weights()["wte.weight"]


def hidden_states(texts: Sequence[str]) -> _Floats:
    """A row for each token, in order, but for a text's first, which has no context."""
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_file(hf_hub_download(_MODEL, "tokenizer.json"))
    tokens = [encoding.ids for encoding in tokenizer.encode_batch(list(texts))]
    states: dict[int, _Floats] = {}
    for batch in batches_of_one_length([len(ids) for ids in tokens]):
        ids = np.array([tokens[text] for text in batch])
        x = output_matrix()[ids] + _weights()["wpe.weight"][: ids.shape[1]]
        for layer in range(_LAYERS):
            x += _attention(f"h.{layer}.attn", _layer_norm(f"h.{layer}.ln_1", x))
            x += _feed_forward(f"h.{layer}.mlp", _layer_norm(f"h.{layer}.ln_2", x))
        states.update(zip(batch, _layer_norm("ln_f", x)[:, 1:], strict=True))
    return np.concatenate([states[text] for text in range(len(tokens))])
