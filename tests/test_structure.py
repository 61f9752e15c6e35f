"""Rules that the source keeps: codes on messages, private names, and no circles of imports."""

import ast
import re
from graphlib import TopologicalSorter

from support import ROOT


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


MODULES = {
    module_name(path): list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    for path in (ROOT / "vamlab").rglob("*.py")
}
# These belong to the documented interfaces of named tuples, Numba, IPython and ipywidgets.
PUBLIC_ELSEWHERE = {"_replace", "_asdict", "_fields", "_make", "_getvalue"}
PUBLIC_ELSEWHERE |= {"_repr_mimebundle_", "_dom_classes"}


def package_of(module):
    return module.removeprefix("vamlab.").split(".")[0]


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in PUBLIC_ELSEWHERE


def lacks_a_code(node):
    """Whether this builds a note or an error from bare text, rather than from a Message."""
    if not isinstance(node, ast.Call):
        return False
    if ast.unparse(node.func).split(".")[-1] not in ("DataError", "ModelError", "Message"):
        return False
    if len(node.args) > 1 or any(it.arg == "code" for it in node.keywords):
        return False
    given = ast.unparse(node.args[0]) if node.args else ""
    return not re.fullmatch(r"problem|Message\(.*|.*\.prefixed\(.*", given)


def test_every_error_and_note_has_a_code():
    assert lacks_a_code(ast.parse("ModelError(f'No {name}.')").body[0].value)
    bare = [
        f"{module}:{node.lineno}"
        for module, nodes in MODULES.items()
        for node in nodes
        if package_of(module) != "data" and lacks_a_code(node)
    ]
    assert not bare


def private_names_defined(nodes):
    for node in nodes:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            yield getattr(node, "attr", None) or getattr(node, "id", None)


def test_no_package_uses_the_private_names_of_another():
    own = {package_of(module): set() for module in MODULES}
    for module, nodes in MODULES.items():
        own[package_of(module)].update(private_names_defined(nodes))
    uses = []
    for module, nodes in MODULES.items():
        for node in nodes:
            names = []
            if isinstance(node, ast.ImportFrom) and package_of(node.module) != package_of(module):
                names = [it.name for it in node.names]
            elif isinstance(node, ast.Attribute) and node.attr not in own[package_of(module)]:
                names = [node.attr]
            uses += [f"{module}:{node.lineno} {name}" for name in names if is_private(name)]
    assert not uses


def imported(nodes):
    """The modules that are imported anywhere, within functions and for annotations too."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (it.name for it in node.names)
        elif isinstance(node, ast.ImportFrom):
            inner = (f"{node.module}.{it.name}" for it in node.names)
            yield from (name if name in MODULES else node.module for name in inner)


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: MODULES.keys() & imported(nodes) for module, nodes in MODULES.items()}
    order = list(TopologicalSorter(graph).static_order())  # raises CycleError, naming the circle
    assert order.index("vamlab.errors") < order.index("vamlab.forecast")
