"""This extension of Griffe, which reads the docstrings for the API reference, mends parameters that share a line.

Griffe gives all parameters of a line such as "workers, cluster, progress" the type and the default of the first.
"""

import griffe


class OwnTypes(griffe.Extension):
    """Give each parameter its own default, and its own type unless the docstring states one."""

    def on_function(self, *, func: griffe.Function, **_: object) -> None:
        for section in func.docstring.parsed if func.docstring else []:
            if section.kind is griffe.DocstringSectionKind.parameters:
                for described in (one for one in section.value if one.name in func.parameters):
                    declared = func.parameters[described.name]
                    described.default = declared.default
                    if any(described.annotation is other.annotation for other in func.parameters):
                        described.annotation = declared.annotation
