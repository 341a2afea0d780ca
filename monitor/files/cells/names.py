"""Words that files use for columns and months, in several languages."""

import re
import unicodedata


def fold(name: str) -> str:
    """Return the name without letter case, accents, spacing or punctuation."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    return "".join(letter for letter in letters if letter.isalnum())


def words_of(name: str) -> list[str]:
    """Return the name's words, each folded. "LossDate", "loss_date" and "Loss date" have two, and "P&L" has one."""
    text = name.replace("_", " ").replace("#", " number ")
    text = re.sub(r"(?i)\bp ?[&/n] ?l\b", "pnl", text)
    text = text.replace("PnL", "Pnl")  # or its last letter would start a word
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    return [fold(word) for word in re.findall(r"[^\W\d_]+", text)]


def _words(text: str) -> frozenset[str]:
    return frozenset(map(fold, text.split()))


# A set is matched against a column's whole name, unless it is called PARTS: then against each word of the name.
DATE = _words(
    "date datum data fecha dato päivämäärä tarih дата 日期 日付 날짜 일자 day tag jour dia dt datetime timestamp ts "
    "tradedate tradingday observationdate timeperiod period asofdate businessdate opentime gmttime localtime unix "
    "unixtime epoch zeitstempel handelstag month year jahr année año"
)
CLOCK = _words("time zeit uhrzeit heure hora ora tijd tid czas saat время 时间 時刻 時間")
DATE_OR_CLOCK = DATE | CLOCK
# Words that tell of a time as part of a longer name, as in "Date of loss" and "created_at".
TIME_PARTS = _words(
    "date datum fecha dato дата datetime timestamp time ts dt epoch unix utc at quarter qtr week yyyymmdd yymmdd "
    "yyyymm yyyyq yyyy year yr fy month jahr jaar anno ano rok год 年"
)
# Unlike "time" or "period", these make it certain that a bare number is a date.
SURELY_DATE = _words(
    "date datum fecha dato päivämäärä tarih дата 日期 日付 날짜 일자 datetime tradedate tradingday "
    "observationdate asofdate businessdate handelstag"
)
ID_PARTS = _words(
    "id ids no nr nbr num number nummer numero ref reference seq sequence serial code key policy ticket deal order "
    "invoice account zip claimno claimid claimnumber tradeid tid txid orderid policyno permno "
    "trade case transaction txn"
)
# The columns of a time that is written in parts.
MONTH = _words("month mon mo mm monat mois mes mese maand месяц 月 월")
DAY = _words("day dy dd tag jour dia giorno dag день 日 일")
HOUR = _words("hour hours hr hh stunde heure hora ora uur час 时 時")
MINUTE = _words("minute minutes min mm minuto minuut минута 分")
SECOND = _words("second seconds sec ss sekunde seconde segundo secondo секунда")
MILLISECOND = _words("millisecond milliseconds millis msec ms")
ADJUSTED_CLOSE = _words(
    "adjclose adjustedclose closeadj closeadjusted adjclosingprice adjustedcloseprice adjustedclosingprice "
    "berschlusskurs bereinigterschlusskurs adjschluss clôtureajustée cierreajustado chiusuraaggiustata "
    "fechamentoajustado 調整後終値"
)
CLOSE = _words(
    "close closelast closeprice closingprice closing last lastprice pxlast schluss schlusskurs zuletzt letzter "
    "clôture dernier fermeture cierre último chiusura fechamento slot slotkoers slutkurs sluttkurs zamknięcie "
    "kapanış закрытие ценазакрытия 收盘 收盘价 收盤價 終値 종가"
)
PRICE = _words("price kurs preis prix cours precio prezzo preço koers cena цена nav settle settlement")
KEY = _words("key symbol ticker instrument leg asset security contract ric isin")
QUANTITY = _words("quantity qty position positions shares units contracts lots nominal stück anzahl quantité cantidad")
MULTIPLIER = _words("multiplier mult contractsize contractmultiplier pointvalue lotsize")
SIDE = _words("side direction longshort buysell")
BY_KIND = {
    "return": _words("return returns ret rendite rendement simplereturn dailyreturn"),
    "log-return": _words("logreturn logreturns logret return returns"),
    "pnl": _words("pnl pl dailypnl profit profitloss"),
    "loss": _words("loss losses claim claims verlust schaden perte"),
}
# Each kind has one or two sets of words, the more telling first.
PARTS_BY_KIND = {
    "return": (_words("return returns ret rendite rendement"), _words("change chg veränderung variation 涨跌幅")),
    "log-return": (_words("logreturn logret return returns ret"),),
    "pnl": (_words("pnl pl gain gains profit gewinn guv"), _words("change chg veränderung variation 涨跌额")),
    "loss": (_words("loss losses verlust schaden perte"),),
}
PERCENT_PARTS = _words("pct percent percentage prozent 涨跌幅")
RUNNING_PARTS = _words("cum cumulative cumul accumulated running ytd mtd itd total index")
TOTAL_PATTERN = (
    "total|totals|grandtotal|subtotal|sum|summe|zwischensumme|gesamt|totale|totaal|summa|razem|toplam|average|avg|mean|"
    "median|count|итого|всего|合计|合計|小计|小計|总计|합계"
)
TOTAL = frozenset(map(fold, TOTAL_PATTERN.split("|")))

_MONTHS = (
    "january januar jänner janvier enero gennaio janeiro januari январь января styczeń stycznia ocak",
    "february februar février febrero febbraio fevereiro februari февраль февраля luty lutego şubat",
    "march märz maerz mrz mars marzo março maart mrt marts март марта marzec marca mart",
    "april avril abril aprile апрель апреля kwiecień kwietnia nisan",
    "may mai mayo maggio maio mei maj май мая maja mayıs",
    "june juni juin junio giugno junho июнь июня czerwiec czerwca haziran",
    "july juli juillet julio luglio julho июль июля lipiec lipca temmuz",
    "august août agosto augustus augusti август августа sierpień sierpnia ağustos",
    "september septembre septiembre settembre setembro сентябрь сентября wrzesień września eylül",
    "october oktober octobre octubre ottobre outubro октябрь октября październik października ekim",
    "november novembre noviembre novembro ноябрь ноября listopad listopada kasım",
    "december dezember décembre diciembre dicembre dezembro desember декабрь декабря grudzień grudnia aralık",
)


def _month_numbers() -> dict[str, int]:
    """Return the month's number for every name, and for every start of a name that no other month shares."""
    months: dict[str, set[int]] = {}
    for number, names in enumerate(_MONTHS, 1):
        for name in _words(names):
            for length in range(3, len(name) + 1):
                months.setdefault(name[:length], set()).add(number)
    return {start: min(numbers) for start, numbers in months.items() if len(numbers) == 1}


MONTHS = _month_numbers()
# Words that may stand in a date and add nothing to it.
FILLERS = _words(
    "st nd rd th er of de del at um г r t 年 月 日 년 월 일 uhr "
    "mon tue tues wed thu thur thurs fri sat sun monday tuesday wednesday thursday friday saturday sunday "
    "mo di mi do fr sa so montag dienstag mittwoch donnerstag freitag samstag sonntag "
    "lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes miércoles jueves viernes sábado domingo"
)
