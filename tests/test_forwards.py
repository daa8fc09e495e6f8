"""Every released name that has moved still imports from its old place."""

import importlib
import subprocess
import sys

import pytest

from sequences.forwards import FORWARDS

pytestmark = pytest.mark.filterwarnings("ignore:.* is now :DeprecationWarning")


def find(name):
    module, _, attribute = name.partition(":")
    found = importlib.import_module(module)
    return getattr(found, attribute) if attribute else found


def test_each_old_name_gives_the_very_same_object():
    assert [old for old, new in FORWARDS.items() if find(old) is not find(new)] == []


def test_every_form_of_import_works_in_a_fresh_interpreter_and_says_where_to_go():
    program = (
        "import instrument.runs.record, instrument.drivers.opsens_facts\n"
        "from instrument import storage\n"
        "from instrument.runs import control\n"
        "from instrument.bench import Bench\n"
        "print(instrument.runs.record.__name__, storage.__name__, control.__name__)\n"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.split() == [
        "instrument.store.record",
        "instrument.store.storage",
        "instrument.engine.control",
    ]
    assert "instrument.bench.Bench is now instrument.bench.connection.Bench" in done.stderr


@pytest.mark.parametrize("name", ["instrument.runs.nothing", "instrument.drivers.nothing"])
def test_a_module_that_never_existed_is_still_missing(name):
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module(name)


@pytest.mark.parametrize(
    "imports",
    [
        "import instrument.doctor; doctor = instrument.doctor",
        "from instrument import doctor",
        "from instrument import doctor; import instrument.doctor; doctor = instrument.doctor",
    ],
)
def test_doctor_serves_as_the_function_and_the_old_module_in_any_order(imports):
    program = f"{imports}\nprint(callable(doctor), doctor.examine_bench.__module__)"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.split() == ["True", "instrument.bench.doctor"], done.stderr
