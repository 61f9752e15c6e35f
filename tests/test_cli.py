import io
import json
import socket
import sys

import pytest
from jupyter_server.services.kernels.kernelmanager import AsyncMappingKernelManager
from nbformat.v4 import new_notebook
from support import ROOT, U2_LOGLIK
from voila.app import Voila
from voila.execute import VoilaExecutor

import vamlab as vl
from vamlab.cli import main
from vamlab.data.reading.answers import Answers
from vamlab.serving import access_token, voila_arguments

U2 = str(ROOT / "vamlab" / "data" / "bundled" / "edf_u2.csv")


def test_fit_prints_json_and_saves(capsys, tmp_path):
    assert (
        main(
            ["fit", U2, "--cm", "ABAO", "--pm", "BP", "--json", "--save", str(tmp_path / "a.json")]
        )
        == 0
    )
    result = json.loads(capsys.readouterr().out)
    assert result["loglik"] == pytest.approx(U2_LOGLIK, abs=1e-5)
    assert result["params"] == vl.load(tmp_path / "a.json").params.to_dict()
    assert "rival" in result["notes"][0]


def test_every_part_of_a_model_has_a_flag(capsys, tmp_path):
    (log := tmp_path / "log.csv").write_text(
        "id,when,code,x\nA,1,f,0\nA,2,a,0\nA,3,f,0\nA,4,b,0\nB,2,f,1\nB,5,f,1\n"
    )
    options = (
        "--cm ARA2 --pm minor=ARA1 big=AGAN --baseline loglinear --covariate x --fixed beta=0.5 "
        "--bounds rho_cm=-1:0.5 --columns time=when type=code --types f=CM a=PM:minor b=PM:big"
    )
    assert main(["fit", str(log), *options.split()]) == 0
    assert (
        "CM ARA2, minor ARA1, big AGAN, loglinear + x on 2 systems, 4 failures"
        in capsys.readouterr().out
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", U2], "PM rows"),
        (["fit", U2, "--cm", "ARIinf", "--pm", "BP"], "--new-at-start"),
        (["fit", "nowhere.csv"], "Cannot open"),
        (["nowhere.csv"], "Cannot open"),
        (["fit", U2, "--cm", "x"], "Unknown effect"),
    ],
)
def test_errors_print_the_message_alone(arguments, message, capsys):
    assert main(arguments) == 1
    printed = capsys.readouterr()
    assert message in printed.err and printed.err.count("\n") == 1 and not printed.out


def test_output_survives_a_narrow_code_page(monkeypatch, tmp_path):
    log = "time,type,kind\n1,CM,\n2,PM,大修\n3,CM,\n4,CM,\n"
    (path := tmp_path / "log.csv").write_text(log, encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main(["fit", str(path), "--pm", "大修=AGAN"]) == 0
    pipe.flush()
    assert rb"\u5927\u4fee AGAN" in pipe.buffer.getvalue()


def test_repeated_flags_add_up_and_refusals_speak_in_flags(capsys, tmp_path):
    log = str(ROOT / "tests" / "layouts" / "minus_one_is_end.csv")
    assert main(["fit", log]) == 1
    assert "Give --types -1=END 1=CM if it ends the record" in capsys.readouterr().err
    assert main(["fit", log, "--types", "-1=END", "--types", "1=CM", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["params"]["beta"] == pytest.approx(2.0747, abs=1e-4)


def test_a_register_a_pm_file_and_saved_answers(capsys, tmp_path):
    files = {
        "log": "unit,time,plant\nA,5,N\nA,9,N\nB,7,S\n",
        "pms": "unit,time\nA,6\nB,3\n",
        "register": "unit\nA\nB\nC\n",
        "answers": Answers([], {"end": "12"}).dumps().decode(),
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    log, pms, register, answers = (str(tmp_path / name) for name in files)
    flags = ["--pm-file", pms, "--register", register, "--answers", answers, "--keep", "plant=N"]
    assert main(["fit", log, "--pm", "ABAO", *flags]) == 0
    assert "2 systems, 2 failures, 1 PM" in capsys.readouterr().out


def test_a_busy_port_is_reported(capsys):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        assert main(["--port", str(busy.getsockname()[1])]) == 1
    assert "another --port" in capsys.readouterr().err


def test_the_server_waits_for_slow_kernels_and_stops_abandoned_ones():
    # Voilà ignores a misspelt option, so see that each one arrives.
    voila = Voila()
    voila.parse_command_line(voila_arguments("127.0.0.1", 8866, False, None))
    executor = VoilaExecutor(new_notebook(), config=voila.config)
    assert min(executor.startup_timeout, executor.iopub_timeout) >= 300
    kernels = AsyncMappingKernelManager(config=voila.config)
    assert kernels.cull_idle_timeout >= 3600
    assert not kernels.cull_connected


def test_beyond_loopback_there_is_always_a_token():
    assert access_token("127.0.0.1", None) is None
    assert len(access_token("0.0.0.0", "")) >= 20
    assert access_token("0.0.0.0", "class") == "class"


def test_lessons_are_copied_without_overwriting(tmp_path):
    assert main(["notebooks", str(tmp_path / "course")]) == 0
    copies = sorted((tmp_path / "course").iterdir())
    assert [it.name for it in copies] == sorted(
        it.name for it in (ROOT / "notebooks").glob("*.ipynb")
    )
    copies[0].write_text("my answers")
    assert main(["notebooks", str(tmp_path / "course")]) == 0
    assert copies[0].read_text() == "my answers"


def test_save_does_not_replace_a_log(capsys, tmp_path):
    (log := tmp_path / "log.csv").write_text("1\n3\n4\n")
    assert main(["fit", str(log), "--save", str(log)]) == 1
    assert "not a saved analysis" in capsys.readouterr().err
    assert log.read_text() == "1\n3\n4\n"
