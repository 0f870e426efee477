"""Programs written against release 0.1.0, and whatever they stored, keep working."""

import json
import pathlib
import pickle
import shutil

import numpy as np
import pytest

import jaxboot as jb
from released import first_rule, program

HERE = pathlib.Path(__file__).parent
RECORD = json.loads((HERE / "record.json").read_text())
FIRST_RULE = json.loads((HERE / "auto.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::jaxboot.BootstrapWarning", "ignore::jaxboot.PerformanceWarning")


def assert_holds(study, expected):
    for name, column in expected.items():
        if isinstance(column[0], str):
            assert study.table[name].tolist() == column
        else:
            np.testing.assert_allclose(study.table[name], column, rtol=1e-9, err_msg=name)


def copied(name, tmp_path):
    return shutil.copytree(HERE / name.replace(" ", "_"), tmp_path / "study")


@pytest.fixture(scope="module")
def pickled():
    return pickle.loads((HERE / "results.pickle").read_bytes())


def test_every_name_member_and_argument_is_still_there():
    now = program.interface()
    for name, then in RECORD["interface"].items():
        assert set(then["members"]) <= set(now[name]["members"]), name
        public = [argument for argument in then["arguments"] if argument[0][0] != "_"]
        assert [argument for argument in public if argument not in now[name]["arguments"]] == [], name
        by_position = [argument for argument in public if argument[1] not in ("KEYWORD_ONLY", "VAR_KEYWORD")]
        assert now[name]["arguments"][: len(by_position)] == by_position, name
    assert {name: jb.Status[name] for name in RECORD["flags"]} == RECORD["flags"]


@pytest.mark.slow
@pytest.mark.parametrize("name", program.CALLS)
def test_a_key_gives_the_released_values(name):
    tolerance = 1e-5 if name == "core" else 1e-9  # that call is in float32
    np.testing.assert_allclose(program.numbers(program.CALLS[name]()), RECORD["values"][name], rtol=tolerance)


@pytest.mark.parametrize("name", program.STUDIES)
def test_a_stored_study_opens_whole(name, tmp_path):
    assert_holds(jb.load_study(copied(name, tmp_path)), RECORD["saved"][name])


@pytest.mark.parametrize("name", ["coverage", "power"])
def test_a_stored_study_resumes(name, tmp_path):
    folder = copied(name, tmp_path)
    assert_holds(program.STUDIES[name](n_datasets=700, checkpoint=folder), RECORD["longer"][name])
    assert_holds(jb.load_study(folder), RECORD["longer"][name])


def test_a_stored_study_of_a_corrected_method_says_why_it_cannot_go_on(tmp_path):
    folder = copied("pooled t", tmp_path)
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(jb.CheckpointError, match=r"may have corrected a method.*another folder"):
        program.STUDIES["pooled t"](n_datasets=700, checkpoint=folder)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.slow
@pytest.mark.parametrize("name", first_rule.CASES)
def test_the_first_rule_of_auto_gives_the_released_values(name):
    np.testing.assert_allclose(first_rule.limits(name, jb.methods.Auto(rule=1)), FIRST_RULE["limits"][name], rtol=1e-9)


@pytest.mark.slow
def test_a_stored_study_of_auto_names_the_first_rule_and_resumes_with_it(tmp_path):
    folder = copied("auto", tmp_path)
    with pytest.raises(jb.CheckpointError, match=r"'auto' has since changed.*pass jaxboot.methods.Auto\(rule=1\)"):
        first_rule.study("auto", n_datasets=200, checkpoint=folder)
    assert_holds(first_rule.study(jb.methods.Auto(rule=1), n_datasets=200, checkpoint=folder), FIRST_RULE["longer"])


@pytest.mark.slow
def test_a_stored_study_gains_a_method_and_lacks_what_it_never_stored(tmp_path):
    def run(**options):
        options |= {"methods": ["basic", "bca", "percentile"], "grid": {"n": [8]}, "n_datasets": 700, "null": 2}
        return jb.coverage(program.simulate, "mean", truth=1.0, **options, **program.SMALL)

    folder = copied("coverage", tmp_path)
    assert np.isnan(jb.load_study(folder).compare("bca", "percentile")["coverage_difference"]).all()
    resumed, fresh = run(checkpoint=folder), run()
    for study in (resumed, jb.load_study(folder)):
        for name in ("bias", "empirical_se_se", "rmse", "rejection_rate"):
            np.testing.assert_allclose(study.table[name], [fresh.table[name][0], np.nan, np.nan], rtol=1e-9)
        assert_holds(study, {name: fresh.table[name].tolist() for name in ("coverage", "flagged", "mean_width_se")})
        assert np.isnan(study.flags["TOO_FEW_RESAMPLES"][1]) and "another folder" in study.flags.notes[0]
        assert all(word in repr(study) for word in ("did not store", "without a null", "another folder"))


def test_pickled_results_load_and_print(pickled):
    for name, result in pickled.items():
        assert "object at 0x" not in repr(result), name
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result), name
    assert isinstance(pickled["interval"], jb.Interval)
    assert isinstance(pickled["groups"]["bca"], jb.GroupedIntervals)
    assert pickled["options"][:3] == [jb.methods.Auto(), jb.methods.Double(), jb.plans.Wild()]
    assert_holds(pickled["study"], RECORD["saved"]["coverage"])
    assert_holds(pickled["power"], RECORD["saved"]["power"])


def test_pickled_results_go_on_working(pickled, tmp_path):
    np.testing.assert_allclose(list(pickled["bootstrap"].interval()), list(pickled["interval"]), rtol=1e-12)
    longer = pickled["framed"].extend(1)
    assert longer.replicates[-1] == pytest.approx(program.in_python(longer.resample(199)))
    x, intervals = pickled["study"].replay(3)
    assert intervals["bca"].estimate == pytest.approx(x.mean())
    pickled["study"].save(tmp_path)
    assert_holds(jb.load_study(tmp_path), RECORD["saved"]["coverage"])
