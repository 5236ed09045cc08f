"""Drives an exported FMU through FMPy."""

import tempfile
from contextlib import contextmanager

import fmpy
import numpy as np
from fmpy.validation import validate_fmu


def simulated(path, duration, inputs, interval, **options):
    """`inputs` are functions of the time."""
    assert not validate_fmu(str(path))
    times = np.arange(0, duration + interval, interval)
    columns = [times, *(function(times) for function in inputs.values())]
    table = np.rec.fromarrays(columns, names=["time", *inputs])
    options |= {"stop_time": duration, "output_interval": interval}
    return fmpy.simulate_fmu(str(path), input=table, **options)


def followed(path, steps, inputs, interval, names):
    """The same with the parabola through each step's inputs, which FMPy's own loop cannot give."""
    rows = []
    with by_hand(path) as master:
        for _ in range(steps):
            for name, function in inputs.items():
                first, middle, last = function(master.time + interval * np.array([0, 0.5, 1]))
                slope = (4 * middle - 3 * first - last) / interval
                master.give(name, first, slope, 4 * (first - 2 * middle + last) / interval**2)
            if not rows:
                rows.append([master[name] for name in names])
            master.step(interval)
            rows.append([master[name] for name in names])
    return dict(zip(names, np.array(rows).T, strict=True))


def outputs_in(table):
    return [name for name in table if name not in ("time", "trusted") and name[:6] != "input."]


def largest_difference(found, table):
    """Over all outputs, each as a share of its largest value. Both have rows at the same times."""
    names = outputs_in(table)
    sizes = {name: np.abs(table[name]).max() for name in names}
    least = 1e-6 * max(sizes.values())
    return max(np.abs(found[n] - table[n]).max() / max(sizes[n], least) for n in names)


class Master:
    """Steps by hand, and takes variables by their names."""

    def __init__(self, fmu, description):
        self.fmu = fmu
        self.time = 0.0
        self._places = {each.name: [each.valueReference] for each in description.modelVariables}

    def give(self, name, value, *derivatives):
        self.fmu.setReal(self._places[name], [value])
        for order, derivative in enumerate(derivatives, 1):
            self.fmu.setRealInputDerivatives(self._places[name], [order], [derivative])

    def step(self, seconds, **inputs):
        for name, value in inputs.items():
            self.give(name, value)
        self.fmu.doStep(self.time, seconds)
        self.time += seconds

    def __getitem__(self, name):
        read = self.fmu.getBoolean if name == "trusted" else self.fmu.getReal
        return read(self._places[name])[0]


@contextmanager
def by_hand(path):
    description = fmpy.read_model_description(str(path))
    with tempfile.TemporaryDirectory() as folder:
        fmu = fmpy.instantiate_fmu(fmpy.extract(str(path), folder), description)
        fmu.setupExperiment(startTime=0.0)
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        yield Master(fmu, description)
        fmu.freeInstance()
