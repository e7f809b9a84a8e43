FROM node:22-slim AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts
COPY nest-cli.json tsconfig.json tsconfig.build.json ./
COPY libs libs
COPY apps apps
# Nest is a peer as well as a development dependency, and `--omit=dev` would remove it.
RUN npm run build && npm pkg delete devDependencies && npm prune --ignore-scripts

FROM node:22-slim
WORKDIR /app
COPY --from=build /app/package.json ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
RUN mkdir /data && chown node:node /data
USER node
ENV NODE_ENV=production SOJOURN_HOST=0.0.0.0 SOJOURN_DATA_DIR=/data
VOLUME /data
EXPOSE 7400 7401 7402
ENTRYPOINT ["node", "dist/apps/cli/src/main.js"]
CMD ["serve"]
