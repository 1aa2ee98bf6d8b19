"""Short queries made from the event loop. Handing one to a thread and back costs more than the query."""

import asyncio
from collections.abc import Sequence
from typing import Any

import psycopg

from cohortcast.server.store.database import GLANCES, Database


class LoopReader:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._idle: list[psycopg.AsyncConnection[Any]] = []
        self._turns = asyncio.Semaphore(GLANCES)

    async def glance(self, sql: str, parameters: Sequence[object]) -> Sequence[Any]:
        """As `Database.glance`."""
        if self._database.is_sqlite:
            return self._database.glance(sql, parameters)  # a read never waits
        async with self._turns:
            try:
                return await self._ask(sql, parameters)
            except psycopg.OperationalError:
                await self.close()  # after a restart of the server, all are stale
                return await self._ask(sql, parameters)

    async def _ask(self, sql: str, parameters: Sequence[object]) -> Sequence[Any]:
        connection = self._idle.pop() if self._idle else await self._connect()
        try:
            [row] = await (await connection.execute(sql.replace("?", "%s"), parameters)).fetchall()
        except BaseException:
            await connection.close()
            raise
        self._idle.append(connection)
        return tuple(row)

    async def _connect(self) -> psycopg.AsyncConnection[Any]:
        return await psycopg.AsyncConnection.connect(**self._database.driver_options, autocommit=True)

    async def close(self) -> None:
        while self._idle:
            await self._idle.pop().close()
