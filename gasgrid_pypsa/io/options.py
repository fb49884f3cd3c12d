"""The options of all formats, as the command line and a study's config give them."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

Countries = Annotated[
    list[
        Annotated[str, BeforeValidator(lambda code: "NO" if code is False else code)]
    ],  # YAML's `NO` is false
    BeforeValidator(lambda value: [value] if isinstance(value, str | bool) else value),
]
Texts = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]


class ReadOptions(BaseModel):
    """The keywords of `read`. A format refuses those that it has no use for."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    countries: Countries | None = Field(
        default=None, description="SciGRID_gas: keep these countries, such as DE."
    )
    regions: Texts | None = Field(
        default=None, description="SciGRID_gas: GIS files of polygons with a `name`, to cluster the grid to."
    )
    clusters: int | None = Field(
        default=None, strict=True, description="SciGRID_gas: cluster the grid to this many nodes."
    )
    demand: float | None = Field(
        default=None,
        strict=True,
        description="SciGRID_gas: an illustrative demand in MW, shared among the consumers.",
    )
    max_distance: float | None = Field(
        default=None,
        strict=True,
        description="SciGRID_gas and GIS: how many km a point may lie from the grid.",
    )
    tolerance: float | None = Field(
        default=None, strict=True, description="GIS: line ends this many metres apart are one node."
    )
    crs: str | None = Field(
        default=None, description="GIS: the coordinate system of files that state none, such as EPSG:25832."
    )
    columns: Texts | dict[str, str] | None = Field(
        default=None,
        description="GIS: what a column means, as 'DN_ZOLL=diameter [in]', or 'X=note' to skip it.",
    )

    def given(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True)
