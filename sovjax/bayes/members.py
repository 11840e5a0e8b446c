"""A joint model's one posterior, as each of its countries sees it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from jax import Array

from sovjax.bayes.models import Sites
from sovjax.bayes.posteriors import CountryPosterior
from sovjax.fitting.joint import by_member
from sovjax.fitting.likelihood import JointLikelihood, Likelihood, Outputs, unqualified


class Member(NamedTuple):
    """One country's part of a joint posterior."""

    country: str
    posterior: CountryPosterior  # of every country's parameters, with this one's outputs

    def own_sites(self) -> tuple[Sites, list[int]]:
        """Return the country's sites under their plain names, and their places among them all."""
        sites = list(self.posterior.model._sites().items())
        places = [n for n, (name, _) in enumerate(sites) if unqualified(name)[0] == self.country]
        return {unqualified(sites[n][0])[1]: sites[n][1] for n in places}, places

    def own_columns(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return a table without the other countries' parameters, and with plain names."""
        owners = {name: unqualified(name) for name in self.posterior.model._likelihood.names}
        others = [name for name, (country, _) in owners.items() if country != self.country]
        return table.drop(columns=others).rename(columns={x: y[1] for x, y in owners.items()})


@dataclass(frozen=True)
class _MemberLikelihood(Likelihood):
    """Its `prepared` is the joint likelihood's with a country's number, so all share a program."""

    joint: JointLikelihood

    @property
    def names(self) -> tuple[str, ...]:
        return self.joint.names

    def log_likelihood(self, values: Array, prepared: Any) -> Array:
        return self.joint.log_likelihood(values, prepared[0])

    def outputs(self, values: Array, prepared: Any, key: Array | None = None) -> Outputs:
        of_all, country = prepared
        return self.joint.country_outputs(values, of_all, country, key)


def members_of_joint(posterior: CountryPosterior, inputs: Mapping[str, Any]) -> list[Member]:
    model = posterior.model
    joint = cast(JointLikelihood, model._likelihood)
    batch = by_member(posterior.batch, inputs)
    members = []
    for n, country in enumerate(joint.countries):
        prepared = model._prepared, np.asarray(n)
        view = replace(model, _likelihood=_MemberLikelihood(joint), _prepared=prepared)
        members.append(Member(country, CountryPosterior(view, batch.take([n]), posterior.starts)))
    return members
