"""The two promises: programs written for a release keep working, and what it stored still opens.

Each folder in stored/ was written by that release: 0.1.0 is commit 7983002, 0.2.0 is 806142b, 0.3.0 is 2a3d5bc and
0.4.0 is 1e3947b. Never write them again.
At the next release, run this file as a script with a new folder, and add that to RELEASES.
"""

import contextlib
import inspect
import io
import json
import re
import shutil
import sys
from functools import partial
from itertools import product
from pathlib import Path

import nbformat
import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import PchipInterpolator

import efaa
import efaa.notebook
from efaa._book import figures
from efaa._book.chapters import chapters
from efaa._cli import main
from efaa._cli.arguments import _parser
from efaa._rare.splitting import SplittingTask
from efaa._simulation.simulator import Simulator

RELEASES = ["0.1.0", "0.2.0", "0.3.0", "0.4.0"]
# What CHANGELOG.md lists as broken, each with its upgrade step.
NEW_DEFAULTS = {"efaa.predict", "efaa.required_snr", "efaa.required_iterations"}  # of method and confirm
REMOVED = {"efaa.notebook.explore", "efaa.notebook.legend", "design --min-errors", "attrs.min_errors"}
STACK = np.array([[[1, 0.5j], [0.25, -1], [1j, 2]], [[0.5, 1], [-1j, 0.75], [2, 0.125j]]])
SWEEPS = {
    "rayleigh": {"channel": efaa.Rayleigh(16, 16), "snr_db": [3, 9], "min_errors": None},
    "correlated": {"channel": efaa.Rayleigh(24, 6, 0.3), "snr_db": 14, "modulation": "16qam", "damping": 0.25},
    "stack": {"channel": STACK, "snr_db": [0, 6], "modulation": "bpsk", "seed": 5, "snr_definition": "ebn0"},
}
COMMANDS = [
    "predict --antennas 8x4 --snr-db 0,3 --iterations 2",
    "simulate --antennas 8x4 --snr-db 0,3 --iterations 2",
    "design --antennas 32x4 --ber 0.05 --draws 4 --confirm",
    "simulate --antennas 4x1 --snr-db 3 --rare",
    "predict --antennas 8x4 --snr-db 3 --iterations 2 --draws 4 --by-stream",
    "design --antennas 8x4 --code 3,6 --draws 4 --no-spot-check",
]


def zero_forcing(h, y, noise_variance):
    """A user's own detector. Stored checkpoints know it by its name and its answers, so leave it as it is."""
    estimate = (np.linalg.pinv(h) @ y[..., None])[..., 0]
    return np.hstack([estimate.real, estimate.imag])


# Stored from 0.2.0 on. Each has a call, the limit at which its checkpoint was saved, and a limit that asks for more.
COUNTED = {"max_vectors": 5000}, {"max_vectors": 9000}
SPLIT = {"relative_error": 0.8}, {"relative_error": 0.25}
SMALL = {"channel": efaa.Rayleigh(6, 2), "snr_db": [3, 24]}
LATER_SWEEPS = {
    "ep": (partial(efaa.simulate, **SMALL, detector="ep", iterations=4, min_errors=None), *COUNTED),
    "function": (partial(efaa.simulate, **SMALL, detector=zero_forcing, min_errors=None), *COUNTED),
    "rare": (partial(efaa.simulate_rare, **SMALL, iterations=5), *SPLIT),
    "rare-function": (partial(efaa.simulate_rare, **SMALL, detector=zero_forcing), *SPLIT),
}

# Stored from 0.3.0 on: what format 3 added, which is the counts of each stream and the suspect combinations.
FORMAT_3_SWEEPS = {
    "streams": (partial(efaa.simulate, **SMALL, iterations=3, min_errors=None, by_stream=True), *COUNTED),
    "rare-stack": (partial(efaa.simulate_rare, efaa.Rayleigh(6, 2).draw(12), [3, 19], iterations=5), *SPLIT),
}


def sweep(name, max_vectors, **options):
    return efaa.simulate(**{"min_errors": 10**6} | SWEEPS[name], iterations=3, max_vectors=max_vectors, **options)


def prediction():
    return efaa.predict(STACK, [0, 6], iterations=3, method="efaa")


def exit_curve():
    return efaa.exit_curve(STACK, [0, 6], spot_check=False)


def answers():
    """Searches, given every keyword that they took in 0.3.0. There, two of them took theirs as **options."""
    channel = efaa.Rayleigh(16, 4)
    shared = {"iterations": 6, "modulation": "bpsk", "method": "mmse", "snr_definition": "ebn0", "seed": 3, "draws": 9}
    shared |= {"spot_check": False, "progress": False}
    uncoded = shared | {"j": "fit", "by_stream": True}
    measuring = {"detector": "ep", "damping": 0.5, "max_vectors": 10**5, "workers": 1}
    measuring |= {"checkpoint": None, "executor": None}
    return {
        "required_snr": efaa.required_snr(channel, 0.01, **uncoded),
        "required_snr below 0 dB": efaa.required_snr(channel, 0.2, **uncoded),
        "required_snr confirmed": efaa.required_snr(channel, 0.01, confirm=True, **uncoded, **measuring),
        "required_iterations": efaa.required_iterations(channel, 7, 0.003, **uncoded),
        "coded_threshold": efaa.coded_threshold(channel, [[3, 3]], receiver="iterative", punctured=(), **shared),
    }


def draws():
    return efaa.Rayleigh(3, 2, 0.5).draw(2, seed=7)


def signatures():
    """Each public name, with the name, kind and default of each parameter if it takes any."""
    things = {f"efaa.{name}": getattr(efaa, name) for name in efaa.__all__}
    things |= {f"efaa.notebook.{name}": getattr(efaa.notebook, name) for name in efaa.notebook.__all__}
    for name, thing in list(things.items()):
        if inspect.isclass(thing) or inspect.ismodule(thing):
            home = thing.__name__ if inspect.ismodule(thing) else thing.__module__
            members = {key: value for key, value in vars(thing).items() if getattr(value, "__module__", "") == home}
            things |= {f"{name}.{key}": value for key, value in members.items() if not key.startswith("_")}
    return {name: parameters(thing) for name, thing in things.items()}


def parameters(thing):
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Warning)):
        return []
    found = inspect.signature(thing).parameters.values()
    return [[p.name, p.kind.name, "required" if p.default is p.empty else show(p.default)] for p in found]


def show(default):
    return getattr(default, "__name__", repr(default))


def flags():
    """Each flag of each command, with what decides whether a command line is accepted."""
    parser, found = _parser(), {}
    for command, child in {"": parser, **parser._subparsers._group_actions[0].choices}.items():
        for action in child._actions:
            choices, default = list(action.choices or []), str(action.default).replace("\\", "/")
            for number, flag in enumerate(action.option_strings or [action.dest]):
                required = action.required and number == 0  # a second spelling is never needed
                facts = {"required": required, "nargs": action.nargs, "choices": choices, "default": default}
                found[f"{command} {flag}".strip()] = facts
    return found


def chapter_parameters():
    """Each chapter's file name, with the defaults of its papermill parameters."""
    found = {}
    for path in chapters():
        found[path.name] = {}
        for cell in json.loads(path.read_bytes())["cells"]:
            if "parameters" in cell["metadata"].get("tags", []):
                exec("".join(cell["source"]), {}, found[path.name])
    return found


def keys(value):
    """The path to every key in some JSON."""
    if isinstance(value, list):
        return {path for item in value for path in keys(item)}
    if isinstance(value, dict):
        return {*value, *(f"{key}.{path}" for key, item in value.items() for path in keys(item))}
    return set()


def json_keys(words):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        main([*words.split(), "--format", "json"])
    return sorted(keys(json.loads(printed.getvalue())))


def record(folder):
    """Write what this release promises."""
    folder.mkdir()
    interface = {"signatures": signatures(), "flags": flags(), "chapters": chapter_parameters()}
    interface["json"] = {words: json_keys(words) for words in COMMANDS}
    interface["answers"] = answers()
    for part, entries in interface.items():
        lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
        (folder / f"{part}.json").write_text("{\n" + lines + "\n}\n")
    for name in SWEEPS:
        sweep(name, 5000, checkpoint=folder / f"{name}-checkpoint.npz")
        sweep(name, 9000).to_netcdf(folder / f"{name}-result.nc")
    for name, (call, less, more) in (LATER_SWEEPS | FORMAT_3_SWEEPS).items():
        call(**less, checkpoint=folder / f"{name}-checkpoint.npz")
        call(**more).to_netcdf(folder / f"{name}-result.nc")
    prediction().to_netcdf(folder / "prediction.nc")
    exit_curve().to_netcdf(folder / "exit-curve.nc")
    np.save(folder / "draws.npy", draws())
    main(["figures", "4", "--out", str(folder), "-p", "llr_variance", "9"])
    for path in folder.glob("figure-*"):
        path.unlink()


@pytest.fixture(params=RELEASES)
def stored(request):
    return Path(__file__).parent / "stored" / request.param


def promised(stored, part):
    return json.loads((stored / f"{part}.json").read_text())


def test_old_calls_still_fit_every_function_and_class(stored):
    current = signatures()
    for name, old in promised(stored, "signatures").items():
        if name in REMOVED:
            continue
        if name in NEW_DEFAULTS:
            old = [[key, kind, "None" if key in ("method", "confirm") else default] for key, kind, default in old]
        assert name in current
        positional = [parameter for parameter in old if "POSITIONAL" in parameter[1]]
        assert current[name][: len(positional)] == positional, name
        # Where **options has been spelt out, other tests here give each keyword that it took.
        assert [each for each in old if each not in current[name] and each[0] != "options"] == [], name
        added = [parameter for parameter in current[name] if parameter not in old]
        assert all(default != "required" or kind.startswith("VAR") for _, kind, default in added), name
    assert issubclass(efaa.ValidityWarning, UserWarning) and re.match(r"\d+\.\d+", efaa.__version__)


def test_subplots_takes_what_it_passed_on_to_matplotlib():
    ratios = {"width_ratios": [1, 3], "height_ratios": [1]}
    options = {"sharex": True, "sharey": "row", "subplot_kw": {"yscale": "log"}, "gridspec_kw": {"wspace": 0.25}}
    _, (left, right) = efaa.notebook.subplots(2, **ratios, **options)
    grid = left.get_gridspec()
    assert (grid.get_width_ratios(), grid.get_height_ratios(), grid.wspace) == ([1, 3], [1], 0.25)
    assert left.get_shared_x_axes().joined(left, right) and left.get_shared_y_axes().joined(left, right)
    assert right.get_yscale() == "log"


def test_old_command_lines_are_still_accepted(stored):
    current, released = flags(), promised(stored, "flags")
    for flag, old in released.items():
        if flag in REMOVED:
            continue
        new = current[flag]
        assert new["nargs"] == old["nargs"] or (old["nargs"], new["nargs"]) == (None, "+"), flag
        assert new["default"] == old["default"] or flag == "design --confirm", flag
        assert not new["choices"] or (old["choices"] and set(old["choices"]) <= set(new["choices"])), flag
    for flag, new in current.items():
        if new["required"] and flag.split()[0] in ["command", *released["command"]["choices"]]:
            assert flag in released and released[flag]["required"], flag


def test_json_output_keeps_its_keys(stored):
    for words, old in promised(stored, "json").items():
        assert set(old) - REMOVED <= set(json_keys(words))


def test_chapters_keep_their_names_and_parameters(stored):
    current = chapter_parameters()
    for name, old in promised(stored, "chapters").items():
        assert name in current and old.items() <= current[name].items(), name


def check_result(found, path, **where):
    """The stored result opens, and today's has all of its variables, values and settings."""
    old = xr.load_dataset(path)
    xr.testing.assert_allclose(found[list(old)].sel(where), old.sel(where), rtol=1e-9)
    settings = {name: value for name, value in old.attrs.items() if not name.endswith("_version")}
    assert settings.items() <= found.attrs.items()


def test_a_stored_prediction_opens_and_repeats(stored):
    check_result(prediction(), stored / "prediction.nc")


@pytest.mark.filterwarnings("ignore:.*Raise draws")
@pytest.mark.parametrize("stored", RELEASES[2:], indirect=True)
def test_searches_and_exit_curves_take_their_old_keywords_and_repeat(stored):
    found, old = answers(), promised(stored, "answers")
    measured = "required_snr confirmed"  # it was the formula's SNR wherever the BER there was within a factor of two
    assert found.pop(measured) == pytest.approx(old.pop(measured), abs=0.5)
    assert found == pytest.approx(old, rel=1e-9)
    curve = exit_curve()
    if stored.name == "0.3.0":  # its rate_iterative was the area for Gaussian priors, which is not an achievable rate
        areas = PchipInterpolator(curve.prior, curve.extrinsic, axis=1).integrate(0, 1)
        np.testing.assert_allclose(curve.rate_iterative, areas, atol=0.01)
        curve = curve.assign(rate_iterative=("snr_db", areas))
    check_result(curve, stored / "exit-curve.nc")


@pytest.mark.parametrize("name", SWEEPS)
def test_a_stored_checkpoint_resumes_to_the_result_of_its_own_release(stored, tmp_path, name):
    path = shutil.copy(stored / f"{name}-checkpoint.npz", tmp_path)
    with pytest.raises(ValueError, match="gone past"):  # so its progress was read, and not just done again
        sweep(name, 4000, checkpoint=path)
    check_result(sweep(name, 9000, checkpoint=path), stored / f"{name}-result.nc")
    check_result(sweep(name, 9000), stored / f"{name}-result.nc")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stored", "name"),
    [*product(RELEASES[1:], LATER_SWEEPS), *product(RELEASES[2:], FORMAT_3_SWEEPS)],
    indirect=["stored"],
)
def test_checkpoints_of_splitting_and_of_a_function_resume_likewise(stored, tmp_path, monkeypatch, name):
    """Splitting chooses its further runs by today's interval, so its result need only agree with the stored one."""
    call, _, more = (LATER_SWEEPS | FORMAT_3_SWEEPS)[name]
    path = shutil.copy(stored / f"{name}-checkpoint.npz", tmp_path)
    starts = []
    for kind in Simulator, SplittingTask:
        monkeypatch.setattr(kind, "run", lambda *a, run=kind.run: starts.append(a[-1].start) or run(*a))
    lacks_source = "function" in name and stored.name < "0.4.0"
    with pytest.warns(UserWarning, match="cannot be proved") if lacks_source else contextlib.nullcontext():
        found = call(**more, checkpoint=path)
    assert min(starts) > 0  # it went on, and did not begin again
    if "rare" in name:
        old = xr.load_dataset(stored / f"{name}-result.nc")
        assert list(found) == list(old) and ((old.ber_low < found.ber) & (found.ber < old.ber_high)).all()
        check_result(found, stored / f"{name}-result.nc", snr_db=[3])  # where errors are counted
    else:
        check_result(found, stored / f"{name}-result.nc")


def test_the_checkpoints_of_a_confirmed_design_open_and_a_new_design_leaves_them_alone(tmp_path, monkeypatch, cli):
    """They are from efaa design --antennas 6x2 --ber 1e-2 --iterations 4 --confirm --min-errors 200, at 0.4.0."""
    folder = shutil.copytree(Path(__file__).parent / "stored" / "0.4.0-design", tmp_path / "old")
    old = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    cli("design --antennas 6x2 --ber 1e-2 --iterations 4 --confirm --checkpoint", folder / "design")
    assert len(old) == 2 and all(path.read_bytes() == content for path, content in old.items())

    monkeypatch.setattr(Simulator, "run", lambda *_: pytest.fail("stored work was done again"))
    link = {"channel": efaa.Rayleigh(6, 2), "iterations": 4}
    counted = efaa.simulate(
        **link, snr_db=[9.1, 9.6, 10.1, 11.1], min_errors=200, checkpoint=folder / "design", max_vectors=50_000
    )
    step = folder / "design.rare" / "9.1_0.1_iterations=4.npz"
    split = efaa.simulate_rare(**link, snr_db=9.1, relative_error=0.1, lowest_ber=1e-2 / 30, checkpoint=step)
    assert (f"{counted.ber[0, -1]:.3e}", f"{split.ber.item():.1e}") == ("8.789e-03", "8.8e-03")  # as 0.4.0 printed them


def test_a_seed_draws_the_same_matrices(stored):
    np.testing.assert_array_equal(draws(), np.load(stored / "draws.npy"))


def test_a_stored_manifest_is_extended_and_loses_nothing(stored, tmp_path, monkeypatch, cli):
    def draw_figure_1(notebook, folder, parameters):
        for suffix in ("pdf", "png", "csv"):
            (folder / f"figure-01.{suffix}").touch()
        return nbformat.v4.new_notebook()

    monkeypatch.setattr(figures, "execute", draw_figure_1)
    shutil.copy(stored / "manifest.json", tmp_path)
    cli("figures 1 --out", tmp_path)
    entries = json.loads((tmp_path / "manifest.json").read_text())["figures"]
    assert entries.pop("figure-01")["chapter"] == "system-model.ipynb"
    assert entries == promised(stored, "manifest")["figures"]


if __name__ == "__main__":
    record(Path(sys.argv[1]))
