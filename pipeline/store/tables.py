"""Tables and GPs, one for each type, as a fixed number of arrays."""

from collections.abc import Mapping, Sequence

import numpy as np

from pipeline.store.arrays import Variables
from tasks.gp.profiles import KERNELS
from tasks.gp.regression import Covariance, GaussianProcess


def named(arrays: Mapping[str, np.ndarray]) -> Variables:
    """With dimensions of their own."""
    return {n: (tuple(f"{n}_{axis}" for axis in range(a.ndim)), a) for n, a in arrays.items()}


def stack(name: str, tables: Sequence[Mapping[str, np.ndarray]]) -> Variables:
    """Each column with the tables end to end, and `<name>_count` to tell where each ends."""
    counts = np.array([len(next(iter(table.values()))) for table in tables])
    variables: Variables = {f"{name}_count": ((f"{name}_table",), counts)}
    for column in tables[0]:
        values = np.concatenate([table[column] for table in tables])
        others = (f"{name}_{column}_{axis}" for axis in range(1, values.ndim))
        variables[f"{name}_{column}"] = ((f"{name}_row", *others), values)
    return variables


def split(name: str, arrays: Mapping[str, np.ndarray]) -> list[dict[str, np.ndarray]]:
    counts = arrays.get(f"{name}_count", np.zeros(0, dtype=int))
    columns = {
        key.removeprefix(f"{name}_"): np.split(values, counts.cumsum()[:-1])
        for key, values in arrays.items()
        if key.startswith(f"{name}_") and key != f"{name}_count"
    }
    return [{key: parts[i].copy() for key, parts in columns.items()} for i in range(len(counts))]


def encode_gps(name: str, gps: Sequence[GaussianProcess]) -> Variables:
    if not gps:
        return {}
    covariances = [gp.covariance for gp in gps]
    priors = {
        "kernel": np.array([KERNELS.index(c.kernel) for c in covariances]),
        "length_scales": np.array([c.length_scales for c in covariances]),
        "amplitude": np.array([c.amplitude for c in covariances]),
        "noise": np.array([c.noise for c in covariances]),
        "level": np.array([gp.level for gp in gps]),
    }
    data = [{"inputs": gp.inputs, "doubt": gp.doubt, "weights": gp.weights} for gp in gps]
    return stack(f"{name}_prior", [priors]) | stack(f"{name}_data", data)


def decode_gps(name: str, arrays: Mapping[str, np.ndarray]) -> tuple[GaussianProcess, ...]:
    if f"{name}_data_count" not in arrays:
        return ()
    (priors,), gps = split(f"{name}_prior", arrays), []
    for i, data in enumerate(split(f"{name}_data", arrays)):
        amplitude, noise = float(priors["amplitude"][i]), float(priors["noise"][i])
        kernel = KERNELS[priors["kernel"][i]]
        covariance = Covariance(kernel, priors["length_scales"][i], amplitude, noise)
        gps.append(
            GaussianProcess(
                data["inputs"], covariance, data["doubt"], priors["level"][i], data["weights"]
            )
        )
    return tuple(gps)


def join_periods(periods: Sequence[Variables]) -> Variables:
    """Each array with the periods' end to end, and `period_rows` for their lengths, by name."""
    names = sorted(periods[0])
    rows = np.array([[len(period[name][1]) for name in names] for period in periods])
    joined = {n: (periods[0][n][0], np.concatenate([p[n][1] for p in periods])) for n in names}
    return {**joined, "period_rows": (("period", "array"), rows)}


def split_periods(arrays: Mapping[str, np.ndarray]) -> list[dict[str, np.ndarray]]:
    names, rows = sorted(set(arrays) - {"period_rows"}), arrays["period_rows"]
    parts = {
        n: np.split(arrays[n], ends[:-1])
        for n, ends in zip(names, rows.cumsum(axis=0).T, strict=True)
    }
    return [{name: parts[name][period] for name in names} for period in range(len(rows))]
