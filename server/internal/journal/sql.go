package journal

import (
	"context"
	"database/sql"
	"errors"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	driver "modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

// querier is a database or a transaction.
type querier interface {
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
	QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
}

// reader reads records, from the database or within a transaction.
type reader struct {
	q       querier
	timeout time.Duration // of each operation
}

// database is the part of a Store that SQLite and PostgreSQL share.
type database struct {
	reader
	writer    *sql.DB
	appends   group
	committed CommitHook
	noRoom    atomic.Int64
}

// appendable selects the session $1 if the record before $2 is there. Each dialect's append builds
// on it. That is one statement, so that a lone append costs one round trip, and a conflict is not
// an error, so that it does not undo the rest of a group.
const appendable = `FROM repel_sessions WHERE session = $1
	AND EXISTS (SELECT 1 FROM repel_records WHERE session = $1 AND seq = CAST($2 AS BIGINT) - 1)`

func (w *write) args() []any { return []any{int64(w.key), w.Seq, int64(w.Points), w.Updates, w.Data} }

func (r reader) bound(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(ctx, r.timeout)
}

func (d *database) Head(ctx context.Context, name Name) (Head, error) {
	return d.head(ctx, d.q, name)
}

// head reads through q, and takes away the session's mark of idleness if it has one.
func (d *database) head(ctx context.Context, q querier, name Name) (Head, error) {
	ctx, cancel := d.bound(ctx)
	defer cancel()
	for {
		var h Head
		var marked bool
		err := q.QueryRowContext(ctx, `
			SELECT session, COALESCE((SELECT MAX(seq) FROM repel_records r WHERE r.session = s.session), 0),
				EXISTS (SELECT 1 FROM repel_idle i WHERE i.session = s.session)
			FROM repel_sessions s WHERE tenant = $1 AND id = $2`, name.Tenant, name.ID).Scan(&h.Key, &h.Seq, &marked)
		if err != nil || !marked {
			return h, notFound(err)
		}
		// Only a second look tells whether the session expired first.
		if err := d.unmark(ctx, h.Key); err != nil {
			return Head{}, err
		}
	}
}

func (r reader) Read(ctx context.Context, key Key, first, last int64, visit func(Record) error) error {
	ctx, cancel := r.bound(ctx)
	defer cancel()
	const query = `SELECT seq, data FROM repel_records WHERE session = $1 AND seq BETWEEN $2 AND $3 ORDER BY seq`
	var record Record // Scan gives it new Data for each row
	return each(ctx, r.q, query, []any{int64(key), first, last}, func(rows *sql.Rows) error {
		if err := rows.Scan(&record.Seq, &record.Data); err != nil {
			return err
		}
		return visit(record)
	})
}

func (d *database) Append(key Key, r Record) error { return d.appends.append(key, r) }

// observed returns commit, bounded in time and reporting to the hook.
func (d *database) observed(commit func(context.Context, []*write) error) func([]*write) error {
	return func(batch []*write) error {
		// The time in the queue counts, or each group would add its own timeout to those before it.
		ctx, cancel := context.WithDeadline(context.Background(), batch[0].queued.Add(d.timeout))
		defer cancel()
		start := time.Now()
		if err := commit(ctx, batch); err != nil {
			return d.noted(err)
		}
		stored := 0
		for _, w := range batch {
			if w.stored {
				stored++
			}
		}
		d.committed(stored, time.Since(start))
		return nil
	}
}

// change commits f as one change. Every f locks the session's row before the tenant's,
// so that they cannot deadlock.
func (d *database) change(ctx context.Context, f func(context.Context, *sql.Tx) error) error {
	ctx, cancel := d.bound(ctx)
	defer cancel()
	start := time.Now()
	err := transact(ctx, d.writer, func(tx *sql.Tx) error { return f(ctx, tx) })
	if err == nil {
		d.committed(1, time.Since(start))
	}
	return d.noted(err)
}

// noted returns the outcome of a write, and counts it if the disk was full.
func (d *database) noted(err error) error {
	const diskFull = "53100" // PostgreSQL's SQLSTATE
	if e, ok := errors.AsType[*pgconn.PgError](err); ok && e.Code == diskFull {
		d.noRoom.Add(1)
	}
	if e, ok := errors.AsType[*driver.Error](err); ok && e.Code() == sqlite3.SQLITE_FULL {
		d.noRoom.Add(1)
	}
	return err
}

func (d *database) NoRoom() int64 { return d.noRoom.Load() }

func (d *database) Create(ctx context.Context, name Name, key Key, requestID string, first []byte, limit int) error {
	return d.change(ctx, func(ctx context.Context, tx *sql.Tx) error {
		err := affected(tx.ExecContext(ctx, `INSERT INTO repel_sessions (session, tenant, id) VALUES ($1, $2, $3)
			ON CONFLICT (tenant, id) DO NOTHING`, int64(key), name.Tenant, name.ID))
		if err != nil {
			return err
		}
		// The insertion has waited for any deletion under way, so its receipts are visible.
		if _, err := receipt(ctx, tx, name, requestID); err == nil {
			return ErrConflict
		} else if !errors.Is(err, ErrNotFound) {
			return err
		}
		_, err = tx.ExecContext(ctx, `INSERT INTO repel_records (session, seq, points, updates, data)
			VALUES ($1, 1, 0, FALSE, $2)`, int64(key), first)
		if err != nil {
			return err
		}
		var sessions int
		err = tx.QueryRowContext(ctx, `INSERT INTO repel_tenants (tenant, sessions) VALUES ($1, 1)
			ON CONFLICT (tenant) DO UPDATE SET sessions = repel_tenants.sessions + 1
			RETURNING sessions`, name.Tenant).Scan(&sessions)
		if err == nil && sessions > limit {
			return ErrFull
		}
		return err
	})
}

func (d *database) Delete(ctx context.Context, name Name, key Key, receipts []Receipt, now time.Time) error {
	return d.change(ctx, func(ctx context.Context, tx *sql.Tx) error {
		s := script{ctx: ctx, tx: tx}
		s.claim(`DELETE FROM repel_sessions WHERE session = $1`, int64(key))
		s.exec(`DELETE FROM repel_idle WHERE session = $1`, int64(key))
		s.replaceLog(name, key, receipts, now)
		return s.err
	})
}

// script runs the statements of a transaction until one fails.
type script struct {
	ctx context.Context
	tx  *sql.Tx
	err error
}

func (s *script) exec(query string, args ...any) {
	if s.err == nil {
		_, s.err = s.tx.ExecContext(s.ctx, query, args...)
	}
}

// claim is like exec, but fails with ErrConflict if no row changes.
func (s *script) claim(query string, args ...any) {
	if s.err == nil {
		s.err = affected(s.tx.ExecContext(s.ctx, query, args...))
	}
}

// replaceLog finishes a deletion, once the session's row is gone.
func (s *script) replaceLog(name Name, key Key, receipts []Receipt, now time.Time) {
	s.exec(`DELETE FROM repel_records WHERE session = $1`, int64(key))
	s.exec(`UPDATE repel_tenants SET sessions = sessions - 1 WHERE tenant = $1`, name.Tenant)
	s.exec(`DELETE FROM repel_receipts WHERE tenant = $1 AND expires < $2`, name.Tenant, now.Unix())
	for _, r := range receipts {
		s.exec(`INSERT INTO repel_receipts (tenant, id, request_id, expires, data) VALUES ($1, $2, $3, $4, $5)
			ON CONFLICT DO NOTHING`, name.Tenant, name.ID, []byte(r.RequestID), now.Add(receiptLifetime).Unix(), r.Data)
	}
}

func (d *database) Receipt(ctx context.Context, name Name, requestID string) ([]byte, error) {
	ctx, cancel := d.bound(ctx)
	defer cancel()
	return receipt(ctx, d.q, name, requestID)
}

func receipt(ctx context.Context, q querier, name Name, requestID string) (data []byte, err error) {
	err = q.QueryRowContext(ctx, `SELECT data FROM repel_receipts WHERE tenant = $1 AND id = $2 AND request_id = $3`,
		name.Tenant, name.ID, []byte(requestID)).Scan(&data)
	return data, notFound(err)
}

func (d *database) List(ctx context.Context, tenant, after string, limit int, visit func(Summary) bool) error {
	ctx, cancel := d.bound(ctx)
	defer cancel()
	const query = `
		SELECT s.id, s.session,
			COALESCE((SELECT points FROM repel_records r WHERE r.session = s.session ORDER BY seq DESC LIMIT 1), 0),
			(SELECT data FROM repel_records r WHERE r.session = s.session AND seq = 1),
			COALESCE((SELECT MAX(seq) FROM repel_records r WHERE r.session = s.session AND updates), 0),
			(SELECT data FROM repel_records r WHERE r.session = s.session AND updates ORDER BY seq DESC LIMIT 1)
		FROM repel_sessions s WHERE s.tenant = $1 AND s.id > $2 ORDER BY s.id LIMIT $3`
	enough := errors.New("enough")
	err := each(ctx, d.q, query, []any{tenant, after, limit}, func(rows *sql.Rows) error {
		s := Summary{First: Record{Seq: 1}}
		err := rows.Scan(&s.ID, &s.Key, &s.Points, &s.First.Data, &s.Update.Seq, &s.Update.Data)
		if err == nil && !visit(s) {
			return enough
		}
		return err
	})
	if errors.Is(err, enough) {
		return nil
	}
	return err
}

func (d *database) Ping(ctx context.Context) error {
	ctx, cancel := d.bound(ctx)
	defer cancel()
	var version int
	return d.q.QueryRowContext(ctx, `SELECT version FROM repel_schema`).Scan(&version)
}

func (d *database) Bytes() int64 { return 0 }

// each calls f on every row of a query.
func each(ctx context.Context, q querier, query string, args []any, f func(*sql.Rows) error) error {
	rows, err := q.QueryContext(ctx, query, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if err := f(rows); err != nil {
			return err
		}
	}
	return rows.Err()
}

func transact(ctx context.Context, db *sql.DB, f func(*sql.Tx) error) error {
	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer tx.Rollback() //nolint:errcheck // does nothing after a commit
	if err := f(tx); err != nil {
		return err
	}
	return tx.Commit()
}

// affected turns a statement that changed no row into ErrConflict.
func affected(result sql.Result, err error) error {
	if err != nil {
		return err
	}
	n, err := result.RowsAffected()
	if err == nil && n == 0 {
		return ErrConflict
	}
	return err
}

func notFound(err error) error {
	if errors.Is(err, sql.ErrNoRows) {
		return ErrNotFound
	}
	return err
}
