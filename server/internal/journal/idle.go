package journal

import (
	"context"
	"database/sql"
	"time"
)

// Idle is a session that has kept its mark for some time.
type Idle struct {
	Name
	Key   Key
	since int64 // when it was marked, on the store's clock
}

// Expirer finds and deletes the sessions that nobody uses.
//
// A sweep marks every session that has no mark, and any use takes the mark away: Head does,
// and so does Append. The age of a mark is thus a time for which the session has surely been
// unused. Servers that never sweep record nothing, yet their use counts.
//
// Ages are read on the store's own clock, which only sweeps advance. So an outage, or the time
// that a backup lay on the shelf, does not count.
type Expirer interface {
	// Sweep advances the store's clock by the time since the last sweep, or by step if that
	// is less. Then it marks the sessions.
	Sweep(ctx context.Context, now time.Time, step time.Duration) error
	// Idle returns up to limit sessions, of any tenant, whose marks are at least that old.
	Idle(ctx context.Context, age time.Duration, limit int) ([]Idle, error)
	// Expire is like Delete, but also returns ErrConflict if the session has been used since Idle.
	Expire(ctx context.Context, s Idle, receipts []Receipt, now time.Time) error
}

// markHolds is true of a row of repel_idle while its log ends where it did. So an append
// needs no second statement to take the mark away.
const markHolds = `seq = (SELECT COALESCE(MAX(r.seq), 0) FROM repel_records r WHERE r.session = repel_idle.session)`

func (d *database) Sweep(ctx context.Context, now time.Time, step time.Duration) error {
	ctx, cancel := d.bound(ctx)
	defer cancel()
	return d.noted(transact(ctx, d.writer, func(tx *sql.Tx) error {
		// This locks the row, so that replicas sweep in turn.
		var elapsed, swept int64
		err := tx.QueryRowContext(ctx, `UPDATE repel_clock SET swept = swept RETURNING elapsed, swept`).Scan(&elapsed, &swept)
		if err != nil {
			return err
		}
		c := clock{elapsed, swept}.advanced(now, step)
		s := script{ctx: ctx, tx: tx}
		s.exec(`UPDATE repel_clock SET elapsed = $1, swept = $2`, c.elapsed, c.swept)
		s.exec(`DELETE FROM repel_idle WHERE NOT (` + markHolds + `)`)
		s.exec(`INSERT INTO repel_idle (session, seq, since)
			SELECT session, (SELECT COALESCE(MAX(seq), 0) FROM repel_records r WHERE r.session = s.session), $1
			FROM repel_sessions s WHERE NOT EXISTS (SELECT 1 FROM repel_idle i WHERE i.session = s.session)`, c.elapsed)
		return s.err
	}))
}

// clock is the store's own time, in milliseconds.
type clock struct {
	elapsed int64
	swept   int64 // the Unix time of the last sweep
}

// advanced never sets swept back, or replicas whose clocks differ would count the difference again and again.
func (c clock) advanced(now time.Time, step time.Duration) clock {
	swept := max(c.swept, now.UnixMilli())
	return clock{c.elapsed + min(swept-c.swept, step.Milliseconds()), swept}
}

func (d *database) Idle(ctx context.Context, age time.Duration, limit int) ([]Idle, error) {
	ctx, cancel := d.bound(ctx)
	defer cancel()
	const query = `SELECT tenant, id, session, since FROM repel_idle JOIN repel_sessions USING (session)
		WHERE since <= (SELECT elapsed FROM repel_clock) - $1 AND ` + markHolds + ` LIMIT $2`
	var found []Idle
	err := each(ctx, d.q, query, []any{age.Milliseconds(), limit}, func(rows *sql.Rows) error {
		var s Idle
		err := rows.Scan(&s.Tenant, &s.ID, &s.Key, &s.since)
		found = append(found, s)
		return err
	})
	return found, err
}

func (d *database) Expire(ctx context.Context, idle Idle, receipts []Receipt, now time.Time) error {
	return d.change(ctx, func(ctx context.Context, tx *sql.Tx) error {
		s := script{ctx: ctx, tx: tx}
		// The first statement waits for appends under way, so the second sees them.
		s.claim(`DELETE FROM repel_sessions WHERE session = $1`, int64(idle.Key))
		s.claim(`DELETE FROM repel_idle WHERE session = $1 AND since = $2 AND `+markHolds, int64(idle.Key), idle.since)
		s.replaceLog(idle.Name, idle.Key, receipts, now)
		return s.err
	})
}

// unmark commits by itself, even for a caller who holds the session's lock and may never append.
func (d *database) unmark(ctx context.Context, key Key) error {
	_, err := d.writer.ExecContext(ctx, `DELETE FROM repel_idle WHERE session = $1`, int64(key))
	return d.noted(err)
}
