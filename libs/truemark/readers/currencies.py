"""Every currency that the ECB has quoted."""

ECB_CURRENCIES = (
    *("aud", "bgn", "brl", "cad", "chf", "cny", "cyp", "czk", "dkk", "eek", "gbp", "hkd", "hrk"),
    *("huf", "idr", "ils", "inr", "isk", "jpy", "krw", "ltl", "lvl", "mtl", "mxn", "myr", "nok"),
    *("nzd", "php", "pln", "rol", "ron", "rub", "sek", "sgd", "sit", "skk", "thb", "trl", "try"),
    *("usd", "zar"),
)
