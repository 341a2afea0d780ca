"""Words that files use for columns and months, in several languages."""

import unicodedata


def fold(name: str) -> str:
    """Without letter case, accents, spacing or punctuation."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    return "".join(letter for letter in letters if letter.isalnum())


def _words(text: str) -> frozenset[str]:
    return frozenset(map(fold, text.split()))


DATE = _words(
    "date datum data fecha dato päivämäärä tarih дата 日期 日付 날짜 일자 day tag jour dia dt datetime timestamp ts "
    "tradedate tradingday observationdate timeperiod period asofdate businessdate opentime gmttime localtime unix "
    "unixtime epoch zeitstempel handelstag month year jahr année año"
)
CLOCK = _words("time zeit uhrzeit heure hora ora tijd tid czas saat время 时间 時刻 時間")
# What may follow a column of years, in order.
CALENDAR = tuple(
    map(
        _words,
        (
            "month mon mo mm monat mois mes mese maand месяц 月 월",
            "day dy dd tag jour dia giorno dag день 日 일",
            "hour hr hh stunde heure hora ora uur час",
            "minute min minuto minuut минута",
            "second sec ss sekunde seconde segundo secondo секунда",
        ),
    )
)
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
BY_KIND = {
    "return": _words("return returns ret rendite rendement simplereturn dailyreturn"),
    "log-return": _words("logreturn logreturns logret return returns"),
    "pnl": _words("pnl pl dailypnl profit profitloss"),
    "loss": _words("loss losses claim claims verlust schaden perte"),
}
TOTAL = _words("total totals grandtotal subtotal sum summe gesamt totale totaal average mean count итого 合计 合計")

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
    """Every name, and every start of one that no other month shares."""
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
