"""Figures published in Carr & Wu (2007), Journal of Banking & Finance 31, Tables 1, 4 and 7."""

OPTION_TENORS = ("1m", "2m", "3m", "6m", "1y")
CDS_TENORS = ("1y", "3y", "5y")


def _quotes(
    cds: list[float], atm: list[float], rr: list[float], bf: list[float]
) -> dict[str, float]:
    quotes = {f"cds_{tenor}_bp": value for tenor, value in zip(CDS_TENORS, cds, strict=True)}
    for kind, values in {"atm": atm, "rr25": rr, "bf25": bf}.items():
        quotes |= {f"{kind}_{t}_pct": v for t, v in zip(OPTION_TENORS, values, strict=True)}
    return quotes


# Table 1: means of 166 Wednesdays from 2 January 2002, as panel columns.
MEAN_QUOTES = {
    "Mexico": _quotes(
        cds=[55, 129, 181],
        atm=[9.56, 9.81, 10.05, 10.52, 10.98],
        rr=[1.57, 1.82, 2.06, 2.50, 3.02],
        bf=[0.54, 0.55, 0.63, 0.55, 0.63],
    ),
    "Brazil": _quotes(
        cds=[848, 1086, 1125],
        atm=[17.96, 18.56, 19.09, 19.99, 21.17],
        rr=[3.18, 3.73, 4.15, 4.91, 5.73],
        bf=[0.97, 1.10, 1.22, 1.43, 1.58],
    ),
}

_TABLE_4 = {
    "kappa_v": (4.2864, 3.5594),
    "theta_v": (0.0426, 0.0972),
    "sigma_v": (0.1099, 0.5892),
    "kappa_z": (0.0030, 0.0028),
    "theta_z": (0.0045, 0.0248),
    "sigma_z": (0.0804, 0.4599),
    "beta": (0.2986, 0.8791),
    "rho": (-0.8998, -0.4332),
    "jump_mean": (1.8465, 0.1605),
    "jump_variance": (0.1268, 0.1997),
    "kappa_v_physical": (4.9818, 1.0392),
    "kappa_z_physical": (0.5613, 0.4551),
}
ESTIMATES = {
    country: {name: values[i] for name, values in _TABLE_4.items()}
    for i, country in enumerate(MEAN_QUOTES)
}

# Table 4's t-statistics, of what the prices of risk rest on, and of those.
T_STATISTICS = {
    "kappa_v": (23.58, 33.99),
    "kappa_z": (0.04, 0.08),
    "kappa_v_physical": (8.02, 1.89),
    "kappa_z_physical": (2.84, 0.79),
    "sigma_v": (17.29, 33.47),
    "sigma_z": (8.46, 26.62),
}
GAMMA_T_STATISTICS = {"Mexico": (1.13, 2.54), "Brazil": (4.24, 0.79)}

# The foot of Table 4.
DERIVED = {
    "Mexico": (-6.3253, -6.9452, 0.0106, 1.5038),
    "Brazil": (4.2775, -0.9834, 0.1368, 8.7358),
}
DERIVED_NAMES = ("gamma_v", "gamma_z", "long_run_intensity_physical", "long_run_intensity")

_TABLE_7 = {
    "kappa_v": (3.0654, 3.2199),
    "theta_v": (0.0391, 0.0917),
    "sigma_v": (0.3660, 0.5640),
    "kappa_z": (0.0028, 0.0029),
    "sigma_z": (0.0726, 0.5715),
    "kappa_m": (0.0023, 0.0025),
    "theta_m": (0.0049, 0.0128),
    "sigma_m": (0.1229, 0.4012),
    "beta": (0.0286, 1.3418),
    "rho": (-0.3635, -0.4308),
    "jump_mean": (1.2740, 0.1670),
    "jump_variance": (0.0439, 0.1960),
    "kappa_v_physical": (3.2143, 1.1235),
    "kappa_z_physical": (1.1211, 0.6389),
    "kappa_m_physical": (0.4977, 0.5966),
}
CENTRAL_TENDENCY = {
    country: {name: values[i] for name, values in _TABLE_7.items()}
    for i, country in enumerate(MEAN_QUOTES)
}
CENTRAL_TENDENCY_GAMMAS = {
    "Mexico": (-0.4067, -15.4122, -4.0301),
    "Brazil": (3.7172, -1.1128, -1.4807),
}
