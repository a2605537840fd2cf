from dataclasses import asdict

import pytest

from bayes_rded import Delay, DelayModel, Drift, FitWarning, InputError
from bayes_rded.model.files import model_from_dict, read_model_file, shipped_models


def test_six_models_are_shipped_and_hybrid_is_the_default():
    kinds = {
        name: (model.own_past, model.drivers)
        for name in shipped_models()
        for model in [DelayModel.from_toml(name)]
    }
    assert kinds == {
        "hybrid": ("distributed", "discrete"),
        "paper": ("distributed", "discrete"),
        "discrete": ("discrete", "discrete"),
        "distributed": ("distributed", "distributed"),
        "no-delay": ("instant", "instant"),
        "history-only": ("distributed", "none"),
    }
    assert DelayModel.from_toml("hybrid") == DelayModel()


def test_the_commented_examples_in_the_hybrid_file_work(tmp_path):
    text = shipped_models()["hybrid"].read_text()
    settings, examples = text.split("a table of its own:")
    (tmp_path / "m.toml").write_text(settings + examples.replace("\n# ", "\n"))
    model = DelayModel.from_toml(tmp_path / "m.toml")
    assert model.delay_of("price") == Delay(kind="discrete", lag=3, forced=True)
    assert model.delay_of("rain").lags(model.max_lag) == range(11)
    assert model.delay_of("advert spend").lags(model.max_lag) == range(2, 6)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("max_lags = 3", "'max_lags' is not a setting. Did you mean 'max_lag'"),
        ("max_lag = -1", "max_lag must be a whole number of at least 0, not -1"),
        ('history = "14"', "history must be a whole number"),
        ("history = true", "history must be a whole number"),
        ('smooth = "splines"', "smooth cannot be 'splines'. Did you mean 'spline'"),
        ("periods = 7", "periods must be a list"),
        ("prior_inclusion = 1.5", "prior_inclusion must be a number between 0 and 1"),
        ("own_lag = 2", "own_lag needs own_past"),
        ("drift = 1", "drift must be a table"),
        ("[drift]\nstudent = false", r"\[drift\] 'student' is not a setting"),
        ('[drift]\nshocks = "no"', r"\[drift\] shocks must be true or false"),
        ("[drift]\nhistory = 3", "belongs above the first table"),
        ("[covariates.a]\nlag = 1\nmax_lag = 4", r"\[covariates.a\] lag fixes the lag"),
        ("[covariates.a]\nmax_lag = 4\nlag_prior = [1, 2]", "2 weights for the lags 0 to 4"),
        ("[covariates.a]\nlag_prior = [0, 0]", "at least one of them above 0"),
        ("[covariates.a]\nmin_lag = 30", "min_lag of 'a' is past max_lag"),
        ("max_lag = ", "not valid TOML"),
    ],
)
def test_a_wrong_key_or_value_is_named(tmp_path, text, named):
    (tmp_path / "m.toml").write_text(text)
    with pytest.raises(InputError, match=named):
        DelayModel.from_toml(tmp_path / "m.toml")


def test_a_misspelt_model_suggests_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'no-delay'"):
        DelayModel.from_toml("nodelay")


def test_a_model_survives_as_a_dictionary():
    covariates = {"a": Delay(lag_prior=[1, 2]), "b": Delay(kind="distributed", forced=True)}
    model = DelayModel(covariates=covariates, periods=[7], drift=Drift(shocks=False))
    assert model_from_dict(asdict(model), DelayModel) == model


def test_a_given_lag_overrides_a_model_without_delays():
    model = DelayModel(drivers="instant", covariates={"a": Delay(lag=3), "b": Delay(forced=True)})
    assert [model.delay_of(name).lags(21) for name in "abc"] == [range(3, 4), range(1), range(1)]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("价格", "utf-16"), ("价格", "gbk"), ("цена", "cp1251"), ("łąka", "cp1250")],
)
def test_a_model_file_is_read_in_the_encoding_that_spells_the_datas_names(tmp_path, name, encoding):
    path = tmp_path / "m.toml"
    path.write_text(f'[covariates."{name}"]\r\nlag = 2\r\n', encoding=encoding, newline="")
    expected = DelayModel(covariates={name: Delay(lag=2)})
    assert read_model_file(path, DelayModel, names=["rain", name]) == expected
    assert DelayModel.from_toml(path, encoding=encoding) == expected


def test_a_code_page_is_remarked_on_only_where_it_matters(tmp_path):
    path = tmp_path / "m.toml"
    path.write_text("# модель\nmax_lag = 3", encoding="cp1251")
    assert DelayModel.from_toml(path).max_lag == 3
    path.write_text('[covariates."Größe"]\nlag = 2', encoding="cp1252")
    with pytest.warns(FitWarning, match="cp1252"):
        assert list(DelayModel.from_toml(path).covariates) == ["Größe"]
    path.write_text('[covariates."цена"]\nlag = 2', encoding="cp1251")
    with pytest.raises(InputError, match="save the file as UTF-8"):
        DelayModel.from_toml(path)


@pytest.mark.parametrize(
    "given",
    [
        {"max_lag": 21},
        {"history": 14},
        {"basis_size": 10},
        {"lag_basis_size": 6},
        {"periods": []},
        {"drift": Drift(factors=2)},
    ],
)
def test_a_setting_that_is_left_to_the_fit_is_not_equal_to_one_that_is_given(given):
    assert DelayModel() != DelayModel(**given) == DelayModel(**given)
