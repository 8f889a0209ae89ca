# The speech server, on a CPU. This file is checked with hadolint, but has NOT BEEN BUILT. See docs/server.md.
FROM python:3.11-slim-bookworm AS build

ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
# The default build of torch for Linux brings gigabytes of CUDA libraries.
RUN python -m venv /opt/varstok \
    && /opt/varstok/bin/pip install torch==2.13.0 --index-url https://download.pytorch.org/whl/cpu
COPY . /source
RUN /opt/varstok/bin/pip install "/source[demo]"

FROM python:3.11-slim-bookworm

COPY --from=build /opt/varstok /opt/varstok
RUN useradd --create-home --uid 1000 varstok && install -d -m 700 -o varstok -g varstok /voices
USER 1000
ENV PATH=/opt/varstok/bin:$PATH PYTHONUNBUFFERED=1

VOLUME /voices
# HTTP, and the usual port of Wyoming, which is served only with `--wyoming 10200`.
EXPOSE 8000 10200
HEALTHCHECK --start-period=60s \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/health', timeout=10)"]
# A published port reaches only a server that binds every address. Without VARSTOK_API_KEY, such a server lets nobody
# add or remove voices.
ENTRYPOINT ["varstok", "serve", "--host", "0.0.0.0", "--voices", "/voices"]
