"""Small files of trades in each exchange's layout."""

import pandas as pd

EPEX_HEADER = (
    "TradeId,RemoteTradeId,Side,Product,DeliveryStart,DeliveryEnd,ExecutionTime,DeliveryArea,"
    "TradePhase,UserDefinedBlock,SelfTrade,Price,Currency,Volume,VolumeUnit,OrderID"
)
START, END = "2024-03-05T12:00:00Z", "2024-03-05T13:00:00Z"
_USUAL = (
    f"0,,BUY,XBID_Hour_Power,{START},{END},2024-03-05T08:00:30.250Z,DE1,CONT,N,N,0,EUR,1,MWH,77"
)


def side(number, price, volume=1, at="08:00:30.250", **changes):
    """A row of EPEX SPOT."""
    row = dict(zip(EPEX_HEADER.split(","), _USUAL.split(","), strict=True))
    row |= {"TradeId": number, "Price": price, "Volume": volume}
    return ",".join(map(str, (row | {"ExecutionTime": f"2024-03-05T{at}Z"} | changes).values()))


def epex(*rows):
    return "\n".join(["# Continuous trades, made up", EPEX_HEADER, *rows, ""])


def nord_pool(*rows):
    """From the time, product code, price, MW and, optionally, both areas and `Cancelled`."""
    lines = [
        "Trade Time UTC, Trade Type, Trade Id, Product Code, Currency, Price, QTY, BArea, SArea, "
        "Cancelled"
    ]
    for number, (time, code, price, power, *rest) in enumerate(rows):
        rest = ",".join(rest or ["AMP", "SE4", "0"])
        lines.append(f"{time},X,T{number},{code},EUR,{price},{power},{rest}")
    return "\n".join(lines) + "\n"


SPAIN, PORTUGAL = "10YES-REE------0", "10YPT-REN------W"


def omie(*rows):
    """From the time, contract, price, MW and, optionally, both zones. Save it as Latin-1."""
    lines = [
        "OMIE - Mercado de electricidad;Fecha Emisión :02/10/2025 - 00:25;;01/10/2025;;;;;",
        "",
        "Fecha;Contrato;Agente compra;Unidad compra;Zona compra;Agente venta;Unidad venta;"
        "Zona venta;Precio;Cantidad;Momento casación;",
    ]
    for time, contract, price, power, *zones in rows:
        buyer, seller = zones or (SPAIN, "")
        lines.append(f"01/10/2025;{contract};A;A1;{buyer};B;B1;{seller};{price};{power};{time};")
    return "\r\n".join([*lines, ";" * 11, ""])


def bins(prices):
    """Each bin as its product's start and minutes, its end, its price and its MWh, in UTC."""
    found = []
    for start, end in prices.products.itertuples(index=False):
        times = pd.date_range(start - pd.Timedelta("2D"), end, freq="min")
        product = [[stamp.timestamp() / 60] for stamp in (start, end)]
        minutes = times.as_unit("s").asi8[None] / 60
        price, volume = prices.steps(*pd.DataFrame(product).to_numpy(), minutes, fill=False)[:, 0]
        name = f"{start:%d %H:%M}+{(end - start).seconds // 60}"
        for at in volume.nonzero()[0]:
            found.append((name, f"{times[at]:%d %H:%M}", round(price[at], 9), round(volume[at], 9)))
    return found
