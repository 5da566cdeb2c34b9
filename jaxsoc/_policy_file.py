"""Saved policies: a NumPy archive with a JSON header, read without pickle.

docs/live.md describes the format. Every release reads every earlier version.
"""

import json
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxsoc._files import StrPath, replacing
from jaxsoc._scenario import parts_from_tables, tables_of
from jaxsoc.errors import InputError
from jaxsoc.model import Problem
from jaxsoc.model._problem import DeliveryOutlook
from jaxsoc.solvers import Policy
from jaxsoc.solvers._axis import Axis
from jaxsoc.solvers.grid._domain import Domain
from jaxsoc.solvers.grid._policy import SLOPE_RESOLUTION, GridPolicy
from jaxsoc.solvers.reduced._policy import ReducedPolicy, SalesOutlook

FORMAT_VERSION = 1
_DIFFERENCED_AXES = (1, 2, 3)  # Slopes are smooth, so their differences are small and compress.
_DAMAGE = (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error)


def _pack(slopes: np.ndarray) -> np.ndarray:
    counts = np.empty(slopes.shape, np.int64)
    for step, table in enumerate(slopes):
        table = np.rint(table[None] / SLOPE_RESOLUTION).astype(np.int64)
        for axis in _DIFFERENCED_AXES:
            table = np.diff(table, axis=axis, prepend=0)
        counts[step] = table[0]
    return counts.astype(np.min_scalar_type(-max(int(counts.max()), -int(counts.min())) - 1))


def _unpack(counts: np.ndarray) -> np.ndarray:
    counts = counts.astype(np.int64)
    for axis in _DIFFERENCED_AXES:
        np.cumsum(counts, axis=axis, out=counts)
    return counts.astype(np.float32) * np.float32(SLOPE_RESOLUTION)


def save_policy(policy: Policy, path: StrPath) -> None:
    """Write one product's policy, with the problem that it solves."""
    if np.ndim(policy.outlook.energy):
        raise InputError(f"{path}: a file holds one policy, and this is a batch of them")
    arrays: dict[str, Any] = {f"delivery_{k}": v for k, v in policy.outlook._asdict().items()}
    if isinstance(policy, ReducedPolicy):
        method, axes = "reduced", {"production": policy.wind, "imbalance": policy.imbalance}
        arrays |= {f"sales_{name}": values for name, values in policy.sales._asdict().items()}
        arrays |= {"shadow_prices": policy.shadow_prices, "far_curvature": policy.far_curvature}
        table = policy.shadow_prices
    else:
        assert isinstance(policy, GridPolicy)
        method, axes, table = "grid", policy.domain._asdict(), policy.slopes
    if not np.isfinite(table).all():
        raise InputError(f"{path}: the policy is not finite, so its solve has failed")
    if isinstance(policy, GridPolicy):
        arrays |= {"slope_differences": _pack(np.asarray(table)), "middles": policy.middles}
    for name, axis in axes.items():
        arrays[f"{name}_axis"] = np.stack([axis.centre, axis.scale, axis.first, axis.last])
    header = {
        "method": method,
        "problem": tables_of(policy.problem),
        "axes": {name: [axis.count, axis.spacing] for name, axis in axes.items()},
    }
    with replacing(path) as file:
        np.savez_compressed(
            file, format_version=FORMAT_VERSION, header=json.dumps(header), **arrays
        )


def _from_archive(archive: Mapping[str, np.ndarray]) -> Policy:
    header = json.loads(str(archive["header"]))
    problem = Problem(**parts_from_tables(header["problem"]))
    steps = problem.market.steps

    def read(name: str, *shape: int) -> Any:
        values = archive[name]
        if shape and values.shape != shape:
            raise ValueError(f"{name} has shape {values.shape}, not {shape}")
        if not np.isfinite(values).all():
            raise ValueError(f"{name} is not finite")
        return jnp.asarray(values, float)

    def axis(name: str) -> Axis:
        centre, scale, first, last = read(f"{name}_axis")
        return Axis(centre, scale, first, last, *header["axes"][name])

    outlook = DeliveryOutlook(*(read(f"delivery_{name}") for name in DeliveryOutlook._fields))
    if header["method"] == "reduced":
        wind, imbalance = axis("production"), axis("imbalance")
        shadow_prices = read("shadow_prices", steps, wind.count, imbalance.count)
        sales = SalesOutlook(*(read(f"sales_{name}", steps) for name in SalesOutlook._fields))
        curvature = read("far_curvature", steps)
        return ReducedPolicy(problem, outlook, shadow_prices, curvature, wind, imbalance, sales)
    domain = Domain(*(axis(name) for name in Domain._fields))
    slopes = _unpack(archive["slope_differences"])
    if slopes.shape[2:] != (domain.price.count, domain.production.count):
        raise ValueError("the slopes do not fit the axes")
    middles = read("middles", *slopes.shape[:2])
    return GridPolicy(problem, outlook, jnp.asarray(slopes), middles, domain)


def load_policy(path: StrPath) -> Policy:
    """Read a policy that this or any earlier release saved."""
    try:
        with open(path, "rb") as file:
            if not zipfile.is_zipfile(file):
                raise zipfile.BadZipFile("it is not a whole .npz archive")
            file.seek(0)
            archive = np.load(file, allow_pickle=False)
            if (version := int(archive["format_version"])) <= FORMAT_VERSION:
                return _from_archive(archive)
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror or error}") from None
    except _DAMAGE as error:
        raise InputError(f"{path}: truncated, damaged or not a jaxsoc policy: {error}") from None
    raise InputError(
        f"{path}: policy format {version} is newer than this jaxsoc reads ({FORMAT_VERSION}): "
        "upgrade jaxsoc"
    )
