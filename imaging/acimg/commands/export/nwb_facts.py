"""What NWB needs to know about a session, and only the user can tell."""

from typing import Any, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError, field_validator

from acimg.base.errors import SettingsError
from acimg.base.text import nearest

_DURATION = r"P(\d+(\.\d+)?[YMWD])+"


def _fact(hint: str, default: Any = ..., **limits: Any) -> Any:
    return Field(default, description=hint, **limits)


class SessionFacts(BaseModel):
    """The [nwb] section of a settings file."""

    model_config = ConfigDict(
        extra="forbid",
        str_strip_whitespace=True,
        str_min_length=1,
        coerce_numbers_to_str=True,
        allow_inf_nan=False,
    )

    session_description: str = _fact("a sentence, in quotes")
    session_start_time: AwareDatetime = _fact("with its time zone, like 2025-03-14T09:30:00+01:00")
    subject_id: str = _fact("the animal's name or number, in quotes", pattern="^[^/]+$")
    species: str = _fact('in Latin, like "Mus musculus"', pattern="^[A-Z][a-z]+ [a-z]+")
    sex: Literal["M", "F", "U", "O"] = _fact('"M", "F", "U" for unknown or "O" for other')
    age: str = _fact(
        'like "P90D" for 90 days, or "P12W" for 12 weeks', pattern=f"^{_DURATION}(/({_DURATION})?)?$"
    )
    location: str = _fact('the brain area, like "AUDp"')
    indicator: str = _fact('like "GCaMP6s"')
    device: str = _fact("the microscope, in quotes")
    excitation_wavelength: float = _fact("in nm", ge=200, le=2500)
    emission_wavelength: float = _fact("in nm", ge=200, le=2500)
    experimenter: list[str] | None = _fact('like ["Last, First"]', None)
    lab: str | None = _fact("in quotes", None)
    institution: str | None = _fact("in quotes", None)
    session_id: str | None = _fact("in quotes", None)
    experiment_description: str | None = _fact("in quotes", None)
    genotype: str | None = _fact("in quotes", None)
    strain: str | None = _fact("in quotes", None)

    @field_validator("sex", mode="before")
    @classmethod
    def _letter(cls, sex: Any) -> Any:
        words = {"male": "M", "female": "F", "unknown": "U", "other": "O"}
        return words.get(sex.strip().lower(), sex.strip().upper()) if isinstance(sex, str) else sex

    @field_validator("session_start_time", mode="before")
    @classmethod
    def _not_a_number(cls, time: Any) -> Any:
        """Pass on only text that looks like a date. A number would be read as seconds since 1970."""
        return time.strip() if isinstance(time, str) and "-" in time else None

    @field_validator("experimenter", mode="before")
    @classmethod
    def _listed(cls, names: Any) -> Any:
        return [names] if isinstance(names, str) else names


def checked_facts(values: dict[str, Any]) -> SessionFacts:
    """Return the validated [nwb] facts, or raise one error that lists all that are missing or wrong."""
    try:
        return SessionFacts(**values)
    except ValidationError as error:
        lines = []
        for problem in error.errors():
            name = str(problem["loc"][0])
            if name not in SessionFacts.model_fields:
                meant = nearest(name, SessionFacts.model_fields)
                lines.append(f"# {name} is unknown. The nearest known fact is {meant}.")
                continue
            wrong = f"cannot be {values[name]!r}: " if name in values else ""
            lines.append(f"{name} =   # {wrong}{SessionFacts.model_fields[name].description}")
        raise SettingsError(
            "NWB needs facts about the session that acimg cannot know. Fill in these lines in a settings "
            "file, and "
            "pass it with --settings:\n\n[nwb]\n" + "\n".join(dict.fromkeys(lines))
        ) from None
