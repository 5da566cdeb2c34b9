"""Saved policies: a NumPy archive with a JSON header, read without pickle.

Tables of slopes are packed as small whole numbers, and unpack to the same table. Every release
reads every earlier version, and docs/reference/formats.md lists them. The archive's entries are:

    format_version: the oldest format that holds the policy.
    header: JSON with the `method`, the `problem` as scenario tables, and each axis's count and
        spacing.
    NAME_axis: for each time, a centre, a scale, a first and a last. The nodes are centre + scale ·
        f(u), for u evenly spaced from first to last. f is the identity ("even"), sinh ("gathered"),
        sin² ("angle") or ±((1 + |u|)⁴ − 1) ("quartic").
    delivery_*: the expected delivery, as a linear function of production.

The reduced solver's policy adds:

    shadow_prices: by decision, production and imbalance.
    far_curvature: their slope beyond the axis.
    sales_*: the linear map from price to imbalance.

The grid solver's adds:

    slope_differences: the value's slope in units of 2⁻¹⁰ EUR/MWh, by time, position, price and
        production, differenced along the last three.
    middles: the middles of the position cells, at which those slopes hold.

The desk solver's adds:

    slope_bytes: the cost's slope less the price, by decision, forecast, gap and price. Each is a
        float32 without its last 10 bits, read as a signed whole number and differenced along the
        last three axes. With the sign moved to the lowest bit, its four bytes go along the second
        axis, lowest first.
    surcharges: with curtailment, what to add to the slope beyond the position that there is still
        time to buy back, by decision, forecast and price. Format 2 has them within its slopes, and
        is read along curves through five forecasts.
    beyond: the MWh by which the positions reach below 0 and above full load. The gap is 0 on the
        forecast delivery, and −1 and 1 at those ends. The production axis holds φ, for a forecast
        sin²φ.
"""

import hashlib
import json
import os
import warnings
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int, UInt8

from jaxsoc._files import StrPath, replacing
from jaxsoc._scenario import problem_from_tables, tables_of
from jaxsoc._text import parse_json
from jaxsoc.errors import InputError
from jaxsoc.model import DeliveryOutlook, DeskProblem, check_choice
from jaxsoc.solvers import SPACINGS, Axis, Policy
from jaxsoc.solvers.desk import SLOPE_BITS, DeskPolicy, Format2Policy, Nodes, has_bend
from jaxsoc.solvers.grid import SLOPE_RESOLUTION, Domain, GridPolicy
from jaxsoc.solvers.reduced import ReducedPolicy, SalesOutlook

_FLOAT32_BITS = 23  # After the first.
_SIGN = np.int32(-(2**31))
FORMAT_VERSION = 5
# Each policy is written in the oldest format that holds it, which more releases can read.
_VERSIONS = {ReducedPolicy: 1, GridPolicy: 1, Format2Policy: 2, DeskPolicy: 3}
_KEYS_OF_FORMAT_4 = {
    "production": {"forecast_weights", "vendors"},
    "market": {"imbalance_impact", "imbalance_aversion", "max_open", "max_view"},
    "price": {"auction_sigma", "view_weight"},
}
_DAMAGE = (
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    EOFError,
    zipfile.BadZipFile,
    zlib.error,
)


def _differences(table: np.ndarray) -> np.ndarray:
    """Slopes are smooth, so their differences along the axes are small, and compress well."""
    for axis in range(table.ndim):
        table = np.diff(table, axis=axis, prepend=table.dtype.type(0))
    return table


def _sums(table: np.ndarray) -> np.ndarray:
    for axis in range(table.ndim):
        table = np.cumsum(table, axis=axis, dtype=table.dtype)
    return table


def _pack_multiples(
    slopes: Float[np.ndarray, "times a b c"], unit: float
) -> Int[np.ndarray, "times a b c"]:
    """Pack slopes that are multiples of `unit`."""
    counts = np.empty(slopes.shape, np.int64)
    for step, table in enumerate(slopes):
        counts[step] = _differences(np.rint(table / unit).astype(np.int64))
    return counts.astype(np.min_scalar_type(-max(int(counts.max()), -int(counts.min())) - 1))


def _unpack_multiples(
    counts: Int[np.ndarray, "times a b c"], unit: float
) -> Float[np.ndarray, "times a b c"]:
    slopes = np.empty(counts.shape, np.float32)
    for step, table in enumerate(counts):
        slopes[step] = _sums(table.astype(np.int64))
    return slopes * np.float32(unit)


def _pack_floats(
    slopes: Float[np.ndarray, "times a b c"], bits: int
) -> UInt8[np.ndarray, "times 4 a b c"]:
    """Pack float32 slopes that have only so many binary digits after the first."""
    packed = np.empty((len(slopes), 4, *slopes.shape[1:]), np.uint8)
    for step, table in enumerate(slopes):
        ranks = np.abs(table).view(np.int32) >> (_FLOAT32_BITS - bits)
        changes = _differences(np.where(table < 0, -ranks, ranks))
        # With the sign as the lowest bit, the higher bytes are nearly all zero.
        folded = ((changes << 1) ^ (changes >> 31)).astype("<i4")
        packed[step] = np.moveaxis(folded[..., None].view(np.uint8), -1, 0)
    return packed


def _unpack_floats(
    packed: UInt8[np.ndarray, "times 4 a b c"], bits: int
) -> Float[np.ndarray, "times a b c"]:
    if packed.dtype != np.uint8:
        raise ValueError(f"the slopes are {packed.dtype}, not bytes")
    slopes = np.empty((len(packed), *packed.shape[2:]), np.float32)
    for step, planes in enumerate(packed):
        folded = np.stack(planes, axis=-1).view("<i4")[..., 0]
        ranks = _sums((folded >> 1) ^ -(folded & 1))
        slopes[step] = (np.abs(ranks) << (_FLOAT32_BITS - bits) | ranks & _SIGN).view(np.float32)
    return slopes


def _contents(policy: Policy) -> tuple[str, dict[str, Axis], dict[str, Any]]:
    """The method, the axes and the other arrays of a policy."""
    if isinstance(policy, ReducedPolicy):
        arrays = {f"sales_{name}": values for name, values in policy.sales._asdict().items()}
        arrays |= {"shadow_prices": policy.shadow_prices, "far_curvature": policy.far_curvature}
        return "reduced", {"production": policy.wind, "imbalance": policy.imbalance}, arrays
    if isinstance(policy, GridPolicy):
        packed = _pack_multiples(np.asarray(policy.slopes), SLOPE_RESOLUTION)
        arrays = {"slope_differences": packed, "middles": policy.middles}
        return "grid", policy.domain._asdict(), arrays
    assert isinstance(policy, DeskPolicy)
    axes = {name: axis for name, axis in policy.nodes._asdict().items() if isinstance(axis, Axis)}
    packed = _pack_floats(np.asarray(policy.slopes), SLOPE_BITS)
    arrays = {"slope_bytes": packed, "beyond": policy.nodes.beyond}
    if policy.surcharges is not None:
        arrays["surcharges"] = policy.surcharges
    return "desk", axes, arrays


def _version(policy: Policy, tables: Mapping[str, Any]) -> int:
    """Return the oldest format that holds a policy, whose problem has these `tables`."""
    has_keys = any(keys & tables[table].keys() for table, keys in _KEYS_OF_FORMAT_4.items())
    if "farm" in tables:
        return 5
    if type(policy) is DeskPolicy and (has_keys or "venue" in tables):
        return 4
    return _VERSIONS[type(policy)]


def save_policy(policy: Policy, path: StrPath) -> None:
    """Write one policy, with the problem that it solves, to a NumPy archive (`.npz`)."""
    if np.ndim(policy.outlook.energy):
        raise InputError(f"{path}: a file holds one policy, and this is a batch of them")
    if not all(np.isfinite(values).all() for values in jax.tree.leaves(policy)):
        raise InputError(f"{path}: the policy is not finite, so its solve has failed")
    method, axes, arrays = _contents(policy)
    arrays |= {f"delivery_{name}": values for name, values in policy.outlook._asdict().items()}
    for name, axis in axes.items():
        arrays[f"{name}_axis"] = np.stack([axis.centre, axis.scale, axis.first, axis.last])
    tables = tables_of(policy.problem)
    header = {
        "method": method,
        "problem": tables,
        "axes": {name: [axis.count, axis.spacing] for name, axis in axes.items()},
    }
    with replacing(path) as file:
        np.savez_compressed(
            file, format_version=_version(policy, tables), header=json.dumps(header), **arrays
        )


def _from_archive(archive: Mapping[str, np.ndarray]) -> Policy:
    header = parse_json(str(archive["header"]))
    problem = problem_from_tables(header["problem"])
    steps = problem.market.steps

    def read(name: str, *shape: int, dtype: type = float) -> Any:
        values = archive[name]
        if shape and values.shape != shape:
            raise ValueError(f"{name} has shape {values.shape}, not {shape}")
        if not np.isfinite(values).all():
            raise ValueError(f"{name} is not finite")
        return jax.device_put(values.astype(dtype))

    def axis(name: str, *shape: int) -> Axis:
        centre, scale, first, last = map(jax.device_put, np.asarray(read(f"{name}_axis", *shape)))
        count, spacing = header["axes"][name]
        check_choice(f"the spacing of {name}", spacing, SPACINGS)
        return Axis(centre, scale, first, last, count, spacing)

    outlook = DeliveryOutlook(*(read(f"delivery_{name}") for name in DeliveryOutlook._fields))
    if isinstance(problem, DeskProblem):
        price = None if problem.merit_order is None else axis("price", 4, steps + 1)
        nodes = Nodes(axis("production", 4), axis("gap", 4), price, read("beyond", 2))
        slopes = _unpack_floats(archive["slope_bytes"], SLOPE_BITS)
        shape = steps, nodes.production.count, nodes.gap.count, 1 if price is None else price.count
        if slopes.shape != shape or not np.isfinite(slopes).all():
            raise ValueError("the slopes do not fit the axes, or are not finite")
        if archive["format_version"] < _VERSIONS[DeskPolicy]:
            return Format2Policy(problem, outlook, jax.device_put(slopes), nodes)
        surcharges = None
        if price is not None:
            surcharges = read("surcharges", *shape[:2], price.count, dtype=np.float32)
        policy = DeskPolicy(problem, outlook, jax.device_put(slopes), nodes, surcharges)
        return policy.serving(problem)
    if header["method"] == "reduced":
        wind, imbalance = axis("production"), axis("imbalance")
        shadow_prices = read("shadow_prices", steps, wind.count, imbalance.count)
        sales = SalesOutlook(*(read(f"sales_{name}", steps) for name in SalesOutlook._fields))
        curvature = read("far_curvature", steps)
        return ReducedPolicy(problem, outlook, shadow_prices, curvature, wind, imbalance, sales)
    domain = Domain(*(axis(name) for name in Domain._fields))
    slopes = _unpack_multiples(archive["slope_differences"], SLOPE_RESOLUTION)
    if slopes.shape[2:] != (domain.price.count, domain.production.count):
        raise ValueError("the slopes do not fit the axes")
    middles = read("middles", *slopes.shape[:2])
    return GridPolicy(problem, outlook, jax.device_put(slopes), middles, domain)


def load_policy(path: StrPath) -> Policy:
    """Read a policy that `save_policy` wrote, in this release or any earlier one."""
    policy = load_with_hash(path)[0]
    warn_if_unsafe(policy, path)
    return policy


def warn_if_unsafe(policy: Policy, name: StrPath) -> None:
    """Warn of a policy that an earlier release solved wrongly. `name` says which one it is."""
    if isinstance(policy, Format2Policy) and has_bend(policy.problem):
        warnings.warn(
            f"{name} was solved by an older release of jaxsoc. With both curtailment_price and "
            "max_rate such a policy can trade the wrong way, and sell when it should buy back. "
            "Solve it again before you trade on it",
            stacklevel=3,
        )


def load_with_hash(path: StrPath) -> tuple[Policy, str]:
    """A policy, and the SHA-256 of the very file that it was read from."""
    if (
        str(path).lower().endswith(".toml")
        and os.path.isfile(path)
        and not zipfile.is_zipfile(path)
    ):
        raise InputError(
            f"{path} is a config, not a policy: run `jaxsoc solve {path} --out policy.npz`, and "
            "give policy.npz"
        )
    try:
        with open(path, "rb") as file:
            if not zipfile.is_zipfile(file):
                raise zipfile.BadZipFile("it is not a whole .npz archive")
            file.seek(0)
            digest = hashlib.file_digest(file, "sha256").hexdigest()
            file.seek(0)
            archive = np.load(file, allow_pickle=False)
            if (version := int(archive["format_version"])) <= FORMAT_VERSION:
                return _from_archive(archive), digest
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror or error}") from None
    except _DAMAGE as error:
        raise InputError(f"{path}: truncated, damaged or not a jaxsoc policy: {error}") from None
    raise InputError(
        f"{path}: policy format {version} is newer than this jaxsoc reads ({FORMAT_VERSION}): "
        "upgrade jaxsoc"
    )
