# A hub that keeps all it has in /site. In a clone: docker build -t csiloc .
# It is also the Home Assistant app of config.yaml, for which hub.sh starts it otherwise.

ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
# With TRAINER=no the image is far smaller, and the page offers the survey for a fit elsewhere.
ARG TRAINER=yes
# A mirror of PyTorch's index of CPU builds may be named in either.
ARG TORCH_INDEX=https://download.pytorch.org/whl/cpu
ARG PIP_EXTRA_INDEX_URL
ENV PIP_NO_CACHE_DIR=1
RUN python3 -m venv /opt/csiloc
COPY deploy/torch.sh /torch.sh
RUN if [ "$TRAINER" = yes ]; then sh /torch.sh /opt/csiloc/bin/pip; fi
COPY . /source
RUN /opt/csiloc/bin/pip install "/source$([ "$TRAINER" != yes ] || echo '[train]')"

FROM ${BASE}
# For the page's certificate, and for `csiloc router install`.
RUN apt-get update && apt-get install --yes --no-install-recommends openssl openssh-client && rm -rf /var/lib/apt/lists
COPY --from=build /opt/csiloc /opt/csiloc
COPY deploy/container/hub.sh /opt/csiloc/hub.sh
# The folder's owner has no account in the image, and torch asks for a name and a home.
ENV PATH=/opt/csiloc/bin:$PATH USER=csiloc HOME=/tmp
WORKDIR /site
VOLUME /site
# The routers' frames, their list of devices, and the page.
EXPOSE 5555 6555 8080
ENTRYPOINT ["sh", "/opt/csiloc/hub.sh"]
CMD ["csiloc", "hub", "."]
