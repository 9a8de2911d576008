package journal

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// migrations[i] takes a store from version i to i+1. Released entries never change.
// The words in braces are types that each dialect spells in its own way.
var migrations = []string{`
CREATE TABLE repel_schema (version INTEGER NOT NULL);
INSERT INTO repel_schema VALUES (0);

CREATE TABLE repel_tenants (
	tenant   {name} NOT NULL PRIMARY KEY,
	sessions BIGINT NOT NULL
);
CREATE TABLE repel_sessions (
	session {key} NOT NULL PRIMARY KEY,
	tenant  {name} NOT NULL,
	id      {name} NOT NULL,
	UNIQUE (tenant, id)
);
CREATE TABLE repel_records (
	session BIGINT NOT NULL,
	seq     BIGINT NOT NULL,
	points  BIGINT NOT NULL,
	updates BOOLEAN NOT NULL,
	data    {bytes} NOT NULL,
	PRIMARY KEY (session, seq)
);
CREATE INDEX repel_records_updates ON repel_records (session, seq) WHERE updates;
CREATE TABLE repel_receipts (
	tenant     {name} NOT NULL,
	id         {name} NOT NULL,
	request_id {bytes} NOT NULL,
	expires    BIGINT NOT NULL,
	data       {bytes} NOT NULL,
	PRIMARY KEY (tenant, id, request_id)
);
CREATE INDEX repel_receipts_expires ON repel_receipts (tenant, expires);
`,
	// Format 2 holds other records, and adds the tables of Expirer. Those may be left over where
	// a backup of format 1 was restored into PostgreSQL.
	`
DROP TABLE IF EXISTS repel_idle;
CREATE TABLE repel_idle (
	session {key} NOT NULL PRIMARY KEY,
	seq     BIGINT NOT NULL,
	since   BIGINT NOT NULL
);
DROP TABLE IF EXISTS repel_clock;
CREATE TABLE repel_clock (elapsed BIGINT NOT NULL, swept BIGINT NOT NULL);
INSERT INTO repel_clock VALUES (0, 0);
`,
}

// tables[i] are those that migrations[i] adds.
var tables = [][]string{
	{"repel_schema", "repel_tenants", "repel_sessions", "repel_records", "repel_receipts"},
	{"repel_idle", "repel_clock"},
}

// dialect holds what differs between the databases' SQL.
type dialect struct {
	types      *strings.Replacer
	listTables string // those that must be ours, if there are any
	prepare    string // runs first in the migration's transaction
}

// version returns the store's version, 0 if it is empty, or why it must not be used.
// It only reads.
func (d dialect) version(ctx context.Context, q querier) (int, error) {
	var found []string
	err := each(ctx, q, d.listTables, nil, func(rows *sql.Rows) error {
		found = append(found, "")
		return rows.Scan(&found[len(found)-1])
	})
	if err != nil || len(found) == 0 {
		return 0, err
	}
	if !slices.ContainsFunc(tables[0], func(t string) bool { return slices.Contains(found, t) }) {
		return 0, errors.New("not a Repel store: it holds the tables of another program")
	}
	var version int
	if err := q.QueryRowContext(ctx, `SELECT version FROM repel_schema`).Scan(&version); err != nil {
		return 0, fmt.Errorf("damaged: its version cannot be read: %w", err)
	}
	if version > len(migrations) {
		return 0, fmt.Errorf("written by a newer release: it has format %d, and this release reads up to %d", version, len(migrations))
	}
	if version < 1 {
		return 0, fmt.Errorf("damaged: it claims format %d", version)
	}
	for _, t := range slices.Concat(tables[:version]...) {
		if !slices.Contains(found, t) {
			return 0, fmt.Errorf("damaged: the table %s is missing", t)
		}
	}
	return version, nil
}

// migrate brings the store to the latest version, wholly or not at all.
func (d dialect) migrate(ctx context.Context, db *sql.DB) error {
	return transact(ctx, db, func(tx *sql.Tx) error {
		if d.prepare != "" {
			if _, err := tx.ExecContext(ctx, d.prepare); err != nil {
				return err
			}
		}
		version, err := d.version(ctx, tx)
		if err != nil {
			return err
		}
		for ; version < len(migrations); version++ {
			if _, err := tx.ExecContext(ctx, d.types.Replace(migrations[version])); err != nil {
				return fmt.Errorf("migrating to format %d: %w", version+1, err)
			}
			if _, err := tx.ExecContext(ctx, `UPDATE repel_schema SET version = $1`, version+1); err != nil {
				return err
			}
		}
		return nil
	})
}
