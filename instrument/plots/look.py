"""What a user may change in any figure, for a paper or a talk."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from sequences.settings import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CM_PER_INCH = 2.54
_Length = Annotated[float, Field(ge=5, le=100)]


class Look(Settings):
    """None leaves a thing as it is. In a figure of several panels, y is that of the first."""

    size_cm: tuple[_Length, _Length] | None = None  # width and height
    title: str | None = Field(None, max_length=300)
    x_label: str | None = Field(None, max_length=200)
    y_label: str | None = Field(None, max_length=200)
    y_range: tuple[float, float] | Literal["fit"] | None = None  # "fit" hugs the data

    @field_validator("y_range", mode="before")
    @classmethod
    def _typed_range(cls, given: object) -> object:
        if not isinstance(given, str) or given == "fit":
            return given
        try:
            low, high = map(float, given.split(","))
        except ValueError:
            raise ValueError("give fit, or two numbers such as 1.2,1.6") from None
        return low, high

    @model_validator(mode="after")
    def _range_rises(self) -> Self:
        if isinstance(self.y_range, tuple) and self.y_range[0] >= self.y_range[1]:
            raise ValueError("the range of y must go from low to high")
        return self

    def apply(self, figure: "Figure") -> "Figure":
        """Change the figure, and return it. The word SIMULATED stays."""
        from instrument.plots.style import plain

        first = figure.axes[0]
        if self.size_cm:
            width_cm, height_cm = self.size_cm
            figure.set_size_inches(width_cm / _CM_PER_INCH, height_cm / _CM_PER_INCH)
        if self.title is not None:
            first.set_title(plain(self.title), loc="left", size=11)
        if self.x_label is not None:
            usual = next(filter(None, (axes.get_xlabel() for axes in figure.axes)), "")
            for axes in figure.axes:
                if axes.get_xlabel() == usual:
                    axes.set_xlabel(plain(self.x_label))
        if self.y_label is not None:
            first.set_ylabel(plain(self.y_label))
        if self.y_range == "fit":
            first.autoscale(axis="y")
        elif self.y_range:
            first.set_ylim(*self.y_range)
        return figure


def look_of(keywords: Mapping[str, Any]) -> Look:
    """Validated."""
    return Look.from_keywords(keywords, "The request for the figure")
