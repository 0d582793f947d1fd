FROM python:3.11-slim AS build
COPY pyproject.toml README.md LICENSE* /source/
COPY indexfarm /source/indexfarm
RUN python -m venv /opt/indexfarm && /opt/indexfarm/bin/pip install --no-cache-dir /source

FROM python:3.11-slim
COPY --from=build /opt/indexfarm /opt/indexfarm
# A new volume takes the owner of the folder that it is mounted on.
RUN useradd --uid 10001 --create-home farm && install -d -o farm -g farm /data/store /data/inbox /data/outbox
ENV PATH=/opt/indexfarm/bin:$PATH \
    INDEXFARM_HOME=/home/farm/workspace \
    NUMBA_CACHE_DIR=/home/farm/kernels
USER 10001
WORKDIR /home/farm
CMD ["indexfarm", "--help"]
