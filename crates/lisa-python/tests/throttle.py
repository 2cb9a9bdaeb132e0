"""A slow uplink: `throttle.py PORT TO_PORT BYTES_A_SECOND`, on loopback."""

import asyncio
import contextlib
import socket
import sys

PIECE = 2048


async def main(port, to_port, rate):
    # Its waiters take turns, as the connections on one link do.
    link = asyncio.Lock()

    async def copy(reader, writer, slowly):
        with contextlib.suppress(OSError), contextlib.closing(writer):
            while data := await reader.read(PIECE):
                if slowly:
                    async with link:
                        await asyncio.sleep(len(data) / rate)
                writer.write(data)
                await writer.drain()

    async def serve(from_node, to_node):
        from_server, to_server = await asyncio.open_connection("127.0.0.1", to_port)
        await asyncio.gather(copy(from_node, to_server, True), copy(from_server, to_node, False))

    listener = socket.create_server(("127.0.0.1", port))
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 * PIECE)
    await (await asyncio.start_server(serve, sock=listener, limit=PIECE)).serve_forever()


if __name__ == "__main__":
    asyncio.run(main(*map(int, sys.argv[1:])))
