openapi: 3.1.0
info:
  title: dnsrelay
  version: "1"
  description: |
    Times are Unix seconds. Later versions may add fields. Arrays and objects go in a JSON body.
    Any other argument may go in the query string or in a JSON body, whichever this file shows.
servers:
  - url: .
security:
  - token: []

paths:
  /api/status:
    get:
      summary: Get the relay's status.
      responses:
        default: &error { $ref: "#/components/responses/Error" }
        "200":
          description: "`queries` counts by outcome since the start. `troubles` are the `problems` as text."
          content:
            application/json:
              schema:
                type: object
                properties:
                  version: &text { type: string }
                  uptime: &whole { type: integer }
                  listening: &texts { type: array, items: { type: string } }
                  addresses: *texts
                  port: *whole
                  problems: &problems { type: array, items: { $ref: "#/components/schemas/Problem" } }
                  troubles: *texts
                  queries: &object { type: object }
                  cache: *object
                  upstreams: &objects { type: array, items: { type: object } }
                  fallback: *object
                  lists: { type: array, items: &status { $ref: "#/components/schemas/ListStatus" } }
                  groups: *texts
                  group_states: *objects
                  pauses: &rules { type: array, items: { $ref: "#/components/schemas/Rule" } }
                  lease_problems: *texts
                  history: *object
                  redis: &maybe-object { type: [object, "null"] }

  /api/why:
    get:
      summary: Explain how a name is answered for a client, and for each recent visitor.
      parameters:
        - { name: name, in: query, required: true, schema: *text, example: ads.example.com }
        - &client { name: client, in: query, schema: *text, description: "A name, MAC or address." }
        - { name: type, in: query, schema: { type: string, default: A } }
        - name: exact
          in: query
          schema: { type: boolean }
          description: Read `name` as the history writes it, and never as a URL.
      responses:
        default: *error
        "200":
          description: >
            `visits` is null if history is off. Each visit has the same fields as the result. It
            also has `time`, the `nearby` verdicts, the names to `allow` for `rule_client`, and the
            `command` that allows them. `allow` has only names whose `blocked_by` is `list`, which
            means that only global lists block them. `later` has the verdicts on names that were
            blocked up to five minutes after the visit, each with its delay in `seconds`.
          content:
            application/json:
              schema:
                type: object
                properties:
                  name: *text
                  client: *text
                  device: *text
                  group: *text
                  groups: *texts
                  verdict: { enum: [blocked, allowed, local, relayed, failed] }
                  blocked_by: { enum: [rule, relay, table, group, list, ""] }
                  rule: *maybe-object
                  beaten: *objects
                  via: *text
                  answer: *text
                  source: *text
                  upstream_blocks: *text
                  dnssec: { enum: [secure, insecure, bogus, ""] }
                  broken_zone: *text
                  skip_zone: { type: string, description: "The zone to give --dnssec-skip, if that would help." }
                  undo: *text
                  visits: { type: [array, "null"], items: *object }

  /api/queries:
    get:
      summary: The history, newest first.
      parameters:
        - &part { name: name, in: query, schema: *text, description: Text that the name must contain. }
        - *client
        - { name: outcome, in: query, schema: { enum: [blocked, local, cached, relayed, failed] } }
        - { name: after, in: query, schema: *whole, description: Only rows after this id. }
        - { name: before, in: query, schema: *whole, description: Only rows before this id. }
        - { name: since, in: query, schema: *whole }
        - { name: until, in: query, schema: *whole }
        - name: limit
          in: query
          schema: { oneOf: [{ type: integer, maximum: 100000 }, { const: all }], default: 100 }
          description: Only a CSV export accepts `all`.
        - { name: format, in: query, schema: { enum: [csv] } }
        - name: timezone
          in: query
          schema: *text
          description: The time zone of a CSV export, such as Europe/Berlin. The default is the relay's.
        - name: utc_offset
          in: query
          schema: *whole
          description: Minutes ahead of UTC. They are used if `timezone` is missing or unknown.
      responses:
        default: *error
        "200":
          description: Repeats within a second are one row with a `count`.
          content:
            application/json:
              schema: { type: object, properties: { days: *whole, queries: *objects } }
            text/csv: {}

  /api/overview:
    get:
      summary: The chart and the rankings.
      parameters:
        - { name: hours, in: query, schema: { type: integer, default: 24 } }
      responses:
        default: *error
        "200":
          description: Each bar of the `chart` covers `step` seconds.
          content:
            application/json:
              schema:
                type: object
                properties:
                  step: *whole
                  chart: *objects
                  top_names: *objects
                  top_blocked: *objects
                  top_clients: *objects

  /api/preview:
    post:
      summary: Which of the names in the history a list would newly block or allow.
      parameters:
        - { name: url, in: query, schema: *text, example: "catalog:everything" }
        - { name: kind, in: query, schema: { enum: [blacklist, allowlist], default: blacklist } }
        - { name: group, in: query, schema: *text, description: Preview the list for this group only. }
        - name: counts_alone
          in: query
          schema: &switch { type: boolean }
          description: If history is off, count the list's rules instead of failing.
      requestBody:
        description: The list itself, in place of `url`. It may be gzipped.
        content:
          application/octet-stream: {}
      responses:
        default: *error
        "200":
          description: The totals, and the first 1,000 `names`.
          content:
            application/json:
              schema:
                type: object
                properties:
                  rules: *whole
                  skipped: *whole
                  days: *whole
                  kind: { enum: [blacklist, allowlist] }
                  group: *text
                  scheduled: { type: boolean, description: "The group has a schedule, which the counts ignore." }
                  total_names: *whole
                  total_queries: *whole
                  names: *objects

  /api/rules:
    get:
      summary: The rules and pauses that are in effect.
      responses:
        default: *error
        "200":
          description: The rules, the oldest first.
          content:
            application/json:
              schema: { type: object, properties: { rules: *rules } }
    post:
      summary: Block or allow a name and its subdomains. An unknown field is refused.
      requestBody:
        content:
          application/json:
            schema:
              type: object
              required: [action, name]
              properties:
                action: { enum: [block, allow] }
                name: *text
                client: &scope { type: string, description: "A name, MAC, address or network." }
                group: *text
                for: &for { type: string, description: "A duration, such as 10m." }
                until: &until { type: string, description: "A date, a time, or both." }
            example: { action: block, name: games.example }
      responses:
        default: *error
        "200": &rule
          description: The rule.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Rule" }
    delete:
      summary: Remove a rule by its id, or all the rules for a name.
      parameters:
        - { name: rule, in: query, required: true, schema: *text, example: ads.example.com }
        - *client
        - &group { name: group, in: query, schema: *text }
      responses:
        default: *error
        "200":
          description: Done.
          content:
            application/json:
              schema: { type: object, properties: { removed: *rules } }

  /api/undo:
    post:
      summary: Remove a rule or pause, and restore what it replaced.
      parameters:
        - { name: rule, in: query, required: true, schema: *text, example: 5e0fbf9a0c1d }
      responses:
        default: *error
        "200":
          description: Done.
          content:
            application/json:
              schema: { type: object, properties: { removed: *rules, restored: *rules } }

  /api/pause:
    post:
      summary: Pause blocking, for 5 minutes by default. An unknown field is refused.
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties: { client: *scope, group: *text, for: *for, until: *until }
      responses: { default: *error, "200": *rule }

  /api/resume:
    post:
      summary: End pauses.
      parameters: [*client, *group]
      responses:
        default: *error
        "200":
          description: The pauses that were `removed`, and the `pauses` that remain.
          content:
            application/json:
              schema: { type: object, properties: { removed: *rules, pauses: *rules } }

  /api/flush:
    post:
      summary: Flush the whole cache, or only the answers for a name and its subdomains.
      parameters:
        - { name: name, in: query, schema: *text }
      responses:
        default: *error
        "200":
          description: Done.
          content:
            application/json:
              schema: { type: object, properties: { flushed: *whole } }

  /api/reload:
    post:
      summary: Read the settings, tables and lists again.
      responses:
        default: *error
        "200":
          description: Subscriptions are fetched afterwards. /api/status shows how that went.
          content:
            application/json:
              schema: { type: object, properties: { log: *texts } }

  /api/code:
    post:
      summary: Make a one-time code, in place of any earlier one.
      responses:
        default: *error
        "200":
          description: The code, and the `addresses` at which other devices reach the dashboard.
          content:
            application/json:
              schema:
                type: object
                properties: { code: *text, seconds: *whole, addresses: *texts }

  /api/signin:
    post:
      summary: Exchange a one-time code for the token.
      security: []
      requestBody:
        content:
          application/json:
            schema: { type: object, required: [code], properties: { code: *text } }
            example: { code: "12345678" }
      responses:
        default: *error
        "200":
          description: The code was right.
          content:
            application/json:
              schema: { type: object, properties: { token: *text } }

  /api/devices:
    get:
      summary: The devices, the most recently seen first.
      responses:
        default: *error
        "200":
          description: The counts cover `days` of history. If history is off, they cover the uptime.
          content:
            application/json:
              schema:
                type: object
                properties:
                  days: *whole
                  devices: { type: array, items: { $ref: "#/components/schemas/Device" } }
    put:
      summary: Name a device. With `old_name`, change that device, which keeps its rules and groups.
      requestBody:
        content:
          application/json:
            schema:
              type: object
              required: [name]
              properties:
                name: *text
                old_name: *text
                ids: *texts
                groups: *texts
                was: &was
                  type: object
                  description: The fields as you last read them. If a field that you set has changed since, nothing is saved.
            example: { name: phone, ids: ["02:00:00:00:00:22"], groups: [kids] }
      responses: &changed
        default: *error
        "200":
          description: The file is written, and the change applied.
          content:
            application/json:
              schema:
                type: object
                properties: { change: { $ref: "#/components/schemas/Change" } }
    delete:
      summary: Remove a device from the settings and from its groups.
      parameters:
        - { name: name, in: query, required: true, schema: *text, example: tablet }
      responses: *changed

  /api/groups:
    put:
      summary: Add a group. With `old_name`, change the given fields of that group.
      requestBody:
        content:
          application/json:
            schema:
              type: object
              required: [name]
              properties:
                name: *text
                old_name: *text
                clients: *texts
                blacklist: &lists
                  type: array
                  items: *text
                  description: URLs, names from the catalogue, and ids from GET /api/lists.
                allowlist: *lists
                schedule: *texts
                safe_search: *switch
                strict: *switch
                inherit: *switch
                was: *was
            example:
              name: bedtime
              clients: [tablet]
              blacklist: ["catalog:everything"]
              schedule: ["sun-thu 21:00-07:00"]
      responses: *changed
    delete:
      summary: Remove a group.
      parameters:
        - { name: name, in: query, required: true, schema: *text, example: kids }
      responses: *changed

  /api/lists:
    get:
      summary: The lists, and the catalogue.
      responses:
        default: *error
        "200":
          description: A list appears once for each group that uses it.
          content:
            application/json:
              schema:
                type: object
                properties:
                  lists: { type: array, items: { $ref: "#/components/schemas/List" } }
                  catalog: *objects
    post:
      summary: Add a list, for everyone or for a group.
      requestBody:
        content:
          application/json:
            schema:
              type: object
              required: [source]
              properties:
                source: { type: string, description: "A URL, or catalog:NAME." }
                name: *text
                group: *text
                kind: &kind { enum: [blacklist, allowlist], default: blacklist }
            example: { source: "catalog:everything", group: kids }
      responses: *changed
    patch:
      summary: Switch a list on or off.
      parameters:
        - &list { name: list, in: query, required: true, schema: *text, example: 3b5d5c371295 }
        - *group
        - { name: kind, in: query, schema: *kind }
        - { name: enabled, in: query, required: true, schema: *switch, example: false }
      responses: *changed
    delete:
      summary: Remove a list.
      parameters: [*list, *group, { name: kind, in: query, schema: *kind }]
      responses: *changed

  /api/refresh:
    post:
      summary: Fetch or read one list now.
      parameters:
        - { name: name, in: query, required: true, schema: *text, example: Ads }
        - name: accept
          in: query
          description: Use the download that is held back, and fetch nothing. Fails if there is none.
          schema: *switch
        - name: rules
          in: query
          description: With `accept`, fail unless the held download has this many rules.
          schema: *whole
      responses:
        default: *error
        "200":
          description: If the fetch failed or its download was held back, `problem` says so.
          content:
            application/json:
              schema: { type: object, properties: { status: *status } }

  /api/records:
    get:
      summary: One page of the tables' records. Blocked names come last.
      description: >-
        `display_name` and `display_value` show a record as a user would type it, and can be sent
        back as `name` and `value`. `expired` is true after the day in `through`.
      parameters:
        - *part
        - { name: offset, in: query, schema: *whole, description: How many records to skip. }
        - { name: limit, in: query, schema: { type: integer, default: 500, maximum: 500 } }
      responses:
        default: *error
        "200":
          description: "New records are written to `file`, unless there is a `problem`."
          content:
            application/json:
              schema:
                type: object
                properties: { file: *text, problem: *text, records: *objects, more: *switch }
    post:
      summary: Add a record, or renew an expired one.
      requestBody:
        content:
          application/json:
            schema:
              type: object
              required: [name, value]
              properties:
                name: *text
                type: &type { type: string, description: "By default A, AAAA or CNAME, as fits." }
                value: *text
                ttl: *whole
            example: { name: tv.home.arpa, value: 192.168.1.11 }
      responses: &record-saved
        default: *error
        "200":
          description: The record is saved. `warnings` says why devices will not get it.
          content:
            application/json:
              schema:
                type: object
                properties: { change: *object, warnings: *texts }
    put:
      summary: Change the record that `old` gives by its name, type and value.
      requestBody:
        content:
          application/json:
            schema:
              type: object
              required: [old, name, value]
              properties: { old: *object, name: *text, type: *type, value: *text, ttl: *whole }
            example:
              old: { name: nas.home.arpa, value: 192.168.1.10 }
              name: nas.home.arpa
              value: 192.168.1.12
      responses: *record-saved
    delete:
      summary: Remove a record.
      parameters:
        - { name: name, in: query, required: true, schema: *text, example: nas.home.arpa }
        - { name: type, in: query, schema: *type }
        - { name: value, in: query, required: true, schema: *text, example: 192.168.1.10 }
      responses: *changed

  /api/settings:
    get:
      summary: What the settings file says now.
      responses:
        default: *error
        "200":
          description: "`problem` says why the file cannot be edited. `flags` lists the keys that flags override."
          content:
            application/json:
              schema:
                type: object
                properties:
                  file: *text
                  problem: *text
                  flags: *texts
                  unapplied: *switch
                  need_restart: *texts
                  last_change: *maybe-object
                  undoable:
                    description: The changes that can be undone one after another, the newest first.
                    type: array
                    items: { $ref: "#/components/schemas/Change" }
                  backup_lacks:
                    description: The tables and list files that cannot be read now.
                    type: array
                    items: *text
                  values: *object
                  fields: *objects
                  devices: *objects
                  groups: *objects
                  local_time: *text
    patch:
      summary: Change the given settings.
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                # scripts/settings_page.py writes the lines from here to `was`.
                safe_search: *switch
                upstream: *texts
                fallback: *texts
                forward: *texts
                dnssec: *switch
                dnssec_skip: *texts
                was: *was
            example: { safe_search: true }
      responses: *changed

  /api/revert:
    post:
      summary: Undo a change to a file, unless the file has been edited since.
      parameters:
        - name: change
          in: query
          schema: *text
          description: >-
            The id of the change. Later changes to the same file must be undone first. Without an
            id, the last change is undone. If that was an undo, the change is made again.
      responses: *changed

  /api/probe:
    post:
      summary: Run doctor's checks on one server, which need not be in use.
      parameters:
        - name: upstream
          in: query
          schema: *text
          example: "127.0.0.1:9"
          description: The server to test. If it is left out, the default upstreams are tested.
        - { name: zone, in: query, schema: *text }
        - { name: dnssec, in: query, schema: { type: boolean }, description: Overrides the setting. }
      responses:
        default: *error
        "200":
          description: >-
            `problem` is empty if the server passed. Without `upstream`, the only field is
            `defaults`, an array with one such result for each server.
          content:
            application/json:
              schema:
                type: object
                properties:
                  { upstream: *text, ms: { type: number }, problem: *text, problems: *problems }

  /api/doctor:
    post:
      summary: Test every part of the relay now, as `dnsrelay doctor` does.
      responses:
        default: *error
        "200":
          description: "`ok` is true if there are no `problems`."
          content:
            application/json:
              schema:
                type: object
                properties:
                  ok: { type: boolean }
                  problems: *problems
                  checks:
                    type: array
                    items:
                      type: object
                      properties:
                        topic: *text
                        subject: *text
                        state: { enum: [ok, note, problem, untested] }
                        detail: *text

  /api/backup:
    get:
      summary: The settings, tables, list files and rules, for `dnsrelay import`.
      responses:
        default: *error
        "200":
          description: A zip file. In its `backup.json`, `missing` lists any files that could not be read.
          content:
            application/zip: {}

components:
  securitySchemes:
    token: { type: http, scheme: bearer, description: The file `token` in the state folder. }
  responses:
    Error:
      description: >
        400 means a bad request, and 401 a missing or wrong token. 403 means a request from another
        site, or a wrong code. 404 means that the item does not exist. 409 means that the item was
        changed meanwhile, or that you must make the `edits` by hand, in their order. Each replaces
        the lines `remove` of `file`, from line number `line`, with the lines `add`. `lines` has only
        the added lines.
      content:
        application/json:
          schema:
            type: object
            properties: { error: *text, usage: *switch, lines: *text, edits: *objects }
  schemas:
    Change:
      type: object
      properties: { id: *text, summary: *text, time: { type: number }, file: *text }
    Device:
      type: object
      properties:
        name: *text
        client: { type: string, description: The value to pass as `client` in other calls. }
        ids: *texts
        macs: *texts
        addresses: *texts
        groups: *texts
        queries: *whole
        blocked: *whole
        last_seen: &maybe-number { type: [number, "null"] }
    List:
      type: object
      properties:
        id: { type: string, description: Empty if the list comes from a flag. }
        name: *text
        kind: *kind
        group: *text
        enabled: *switch
        status: { oneOf: [*status, { type: "null" }] }
    Problem:
      type: object
      properties:
        kind: *text
        subject: { type: string, description: "The upstream, list or file that has the problem." }
        cause: *text
        effect: *text
        cure: *text
        severe: { type: boolean }
    ListStatus:
      type: object
      properties:
        name: *text
        kind: { enum: [table, blacklist, allowlist] }
        rules: *whole
        skipped: *whole
        age: *maybe-number
        hits: { type: integer, description: Blocks that this list decided since the start. }
        total_hits: { type: integer, description: Blocked queries that this list has ever matched. }
        unique_hits: { type: integer, description: Blocked queries that only this list matched. }
        problem: *text
        fetching: { type: boolean, description: A fetch is under way or about to begin. }
        held_back:
          type: [object, "null"]
          description: A download that is not in use, because it lacks most of the list's rules.
          properties: { rules: *whole }
    Rule:
      type: object
      properties:
        id: *text
        action: { enum: [block, allow, pause] }
        name: *text
        client: *text
        group: *text
        until: *maybe-number
        seconds_left: *maybe-number
        replaced: *rules
        longer: *rules
        overridden: *objects
        strict_groups: *texts
