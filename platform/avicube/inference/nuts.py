"""NumPyro's NUTS, run where the transport has made the posterior nearly standard normal."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from arviz_stats.base import array_stats
from numpyro.infer import MCMC, NUTS

from avicube.inference.settings import MAX_R_HAT, InferenceSettings
from avicube.inference.target import Program, Target
from avicube.inference.transport import Lean, Transport

MAX_DIVERGENT = 0.01


@dataclass(frozen=True)
class Chains:
    x: np.ndarray  # (chain, draw, vector)
    r_hat: float  # the worst of any parameter, as is the effective size
    effective_size: float
    divergences: int

    @classmethod
    def checked(cls, x: np.ndarray, divergences: int) -> "Chains":
        each = x.transpose(2, 0, 1)
        with np.errstate(all="ignore"):
            sizes = [array_stats.ess(each), array_stats.ess(each, method="tail", prob=(0.05, 0.95))]
            r_hat = np.max(array_stats.rhat(each))
        return cls(x, float(r_hat), float(np.min(sizes)), divergences)

    def shortfall(self, needed: float) -> str:
        draws = self.x.shape[0] * self.x.shape[1]
        faults = {
            f"R-hat is {self.r_hat:.2f}": not self.r_hat <= MAX_R_HAT,
            f"the effective size is {self.effective_size:.0f}": not self.effective_size >= needed,
            f"{self.divergences} of {draws} draws diverged": self.divergences
            > MAX_DIVERGENT * draws,
        }
        return ", ".join(text for text, fault in faults.items() if fault)


def sample(
    target: Target,
    transport: Transport | Lean,
    settings: InferenceSettings,
    acceptance: float,
    rng: np.random.Generator,
) -> Chains:
    draws = -(-settings.draws // settings.chains)
    runs = [
        _chain(
            target.program,
            settings.warmup,
            draws,
            acceptance,
            jax.random.PRNGKey(rng.integers(2**31)),
            _start(target, transport, rng),
            transport,
            target.data,
        )
        for _ in range(settings.chains)
    ]
    z, diverged = (np.array(values) for values in zip(*runs, strict=True))
    return Chains.checked(transport.apply(z)[0], int(diverged.sum()))


def _start(target: Target, transport: Transport | Lean, rng: np.random.Generator) -> np.ndarray:
    """Wider than the posterior, so that R-hat can tell chains that have not met."""
    for width in 1.5 * 0.8 ** np.arange(30):
        z = width * rng.normal(size=target.size)
        if np.isfinite(target.value(transport.apply(z)[0])):
            break
    return z


@partial(jax.jit, static_argnums=range(4))
def _chain(
    program: Program,
    warmup: int,
    draws: int,
    acceptance: float,
    key: Any,
    start: Any,
    transport: Transport | Lean,
    data: dict[str, Any],
) -> tuple[Any, Any]:
    """Built inside one jitted function, or NumPyro would compile its loop again for each fit."""

    def potential(z: Any) -> Any:
        x, stretch = transport.apply(z, jnp)
        return -program.log_density(x, data) - stretch

    kernel = NUTS(
        potential_fn=potential,
        step_size=0.3,
        target_accept_prob=acceptance,
        max_tree_depth=6,
        # Among many axes, some variance from a short warm-up is always far off.
        adapt_mass_matrix=isinstance(transport, Transport),
    )
    run = MCMC(kernel, num_warmup=warmup, num_samples=draws, progress_bar=False)
    run.run(key, init_params=start, extra_fields=("diverging",))
    return run.get_samples(), run.get_extra_fields()["diverging"]
