"""From `--cluster` to an active Dask client."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from avicube.errors import InputError, suggest
from avicube.shipped import shipped


@contextmanager
def using_cluster(profile: str | None) -> Iterator[None]:
    """`profile` is `local` or a scheduler's address. With None, nothing is started."""
    if profile is None:
        yield
        return
    if profile != "local" and ":" not in profile:
        raise InputError(
            f"There is no cluster profile {profile!r}.{suggest(profile, ['local'])} "
            "Give `local`, or the address of a running Dask scheduler, such as tcp://HOST:8786."
        )
    import dask
    import yaml
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        if profile == "local":
            local = yaml.safe_load((shipped("cluster") / "local.yaml").read_text())
            stack.enter_context(dask.config.set(local["config"]))
            stack.enter_context(Client(stack.enter_context(LocalCluster(**local["local"]))))
        else:
            try:
                stack.enter_context(Client(profile, timeout=10))
            except (OSError, ValueError) as error:
                raise InputError(
                    f"No Dask scheduler answers at {profile} ({error}). Check the address."
                ) from None
        yield
