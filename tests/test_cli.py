import pytest
from helpers import cli, python

from ol2r_env.cli import COMMANDS


@pytest.mark.parametrize("name", COMMANDS)
def test_each_listed_command_has_its_help(name):
    assert f"\n  {name} " in cli("--help").output
    assert f" {name} [OPTIONS]" in cli(name, "--help").output


def test_an_unknown_command_is_named():
    result = cli("compre")
    assert result.exit_code == 2 and "compre" in result.output


def test_the_help_imports_no_command():
    code = """
import sys
from ol2r_env.cli import main
main(["--help"], standalone_mode=False)
print("ol2r_env.experiments" in sys.modules)
"""
    assert python(code).endswith("False")
