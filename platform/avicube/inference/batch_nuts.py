"""NUTS for many members of one model at once. It needs no mode."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import hmc

from avicube.inference.nuts import Chains
from avicube.inference.settings import InferenceSettings
from avicube.inference.target import Program

# The acceptance rate and the iterations for each draw kept, of each attempt.
_ATTEMPTS = ((0.85, 1), (0.95, 2), (0.99, 4))
_DEPTH = 9
_DENSE = 300  # with more parameters than this, whitening leaves out their correlations


def sample(
    program: Program,
    data: Mapping[str, Any],
    starts: np.ndarray,
    settings: InferenceSettings,
    rngs: Sequence[np.random.Generator],
    needed: float,
    block: int,
) -> list[Chains]:
    """A member that falls short is run again, whitened by its last draws, with smaller steps."""
    size, chains = starts.shape[1], settings.chains
    found: dict[int, Chains] = {}
    left = list(range(len(rngs)))
    for acceptance, thin in _ATTEMPTS:
        for first in range(0, len(left), block):
            members = left[first : first + block]
            own = []
            for i in members:
                key = rngs[i].integers(2**32, size=(chains, 2), dtype=np.uint32)
                if i in found:
                    own.append((key, *_whitened(found[i].x)))
                else:
                    z = rngs[i].uniform(-1, 1, (chains, size))
                    own.append(
                        (key, z, starts[i], np.eye(size) if size <= _DENSE else np.ones(size))
                    )
            # A short block repeats its last member, so that there is one shape to compile.
            lanes = np.minimum(np.arange(block), len(members) - 1)
            x, diverged = _block(
                program,
                settings.warmup,
                -(-settings.draws // chains),
                acceptance,
                thin,
                *(np.array(values)[lanes] for values in zip(*own, strict=True)),
                jax.tree.map(partial(np.take, indices=np.take(members, lanes), axis=0), dict(data)),
            )
            for i, draws, count in zip(members, np.asarray(x), np.asarray(diverged), strict=False):
                found[i] = Chains.checked(draws, int(count.sum()))
        left = [i for i in left if found[i].shortfall(needed) and np.isfinite(found[i].r_hat)]
    return [found[i] for i in range(len(rngs))]


def _whitened(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where each chain ended, and the shift and scale that make the draws about standard."""
    flat = x.reshape(-1, x.shape[-1])
    if flat.shape[1] > _DENSE:
        shift, scale = flat.mean(axis=0), flat.std(axis=0) + 1e-6
        return (x[:, -1] - shift) / scale, shift, scale
    covariance = np.atleast_2d(np.cov(flat.T))
    trust = len(flat) / (len(flat) + 5 * flat.shape[1])  # correlations of few draws are noise
    diagonal = np.diag(np.diag(covariance) + 1e-12)
    shift, scale = (
        flat.mean(axis=0),
        np.linalg.cholesky(trust * covariance + (1 - trust) * diagonal),
    )
    return np.linalg.solve(scale, (x[:, -1] - shift).T).T, shift, scale


@partial(jax.jit, static_argnums=range(3))
def _block(
    program: Program, warmup: int, draws: int, acceptance: Any, thin: Any, *members: Any
) -> tuple[Any, Any]:
    def chain(key: Any, z: Any, shift: Any, scale: Any, data: dict[str, Any]) -> tuple[Any, Any]:
        def placed(z: Any) -> Any:
            return shift + (z @ scale.T if scale.ndim == 2 else z * scale)

        begin, step = hmc(lambda z: -program.log_density(placed(z), data))
        state = begin(
            z,
            warmup,
            step_size=0.1,
            target_accept_prob=acceptance,
            max_tree_depth=_DEPTH,
            rng_key=key,
        )

        # One loop for warm-up and draws, since the compiler would build the kernel twice for two.
        def advance(i: Any, carried: Any) -> Any:
            state, kept, diverged = carried
            state, at = step(state), jnp.maximum(i - warmup, 0) // thin
            return state, kept.at[at].set(state.z), diverged.at[at].set(state.diverging)

        empty = state, jnp.zeros((draws, len(z))), jnp.zeros(draws, bool)
        _, kept, diverged = jax.lax.fori_loop(0, warmup + draws * thin, advance, empty)
        return placed(kept), diverged

    return jax.vmap(jax.vmap(chain, in_axes=(0, 0, None, None, None)))(*members)
