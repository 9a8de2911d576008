package journal

import (
	"bytes"
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/repel-dpp/repel/server/internal/storetest"
)

func writerOf(s Store) *sql.DB {
	if p, ok := s.(*postgres); ok {
		return p.writer
	}
	return s.(*sqlite).writer
}

func exec(t *testing.T, db *sql.DB, statement string) {
	t.Helper()
	_, err := db.ExecContext(t.Context(), statement)
	want(t, err, nil)
}

func wantRefusal(t *testing.T, location, message string) {
	t.Helper()
	if _, err := Open(t.Context(), location, ignore); err == nil || !strings.Contains(err.Error(), message) {
		t.Errorf("got %v, want a refusal that says %q", err, message)
	}
}

func TestUnusableSchemaIsRefused(t *testing.T) {
	for message, statement := range map[string]string{
		"newer release":            `UPDATE repel_schema SET version = 99`,
		"repel_records is missing": `DROP TABLE repel_records`,
		"version cannot be read":   `DROP TABLE repel_schema`,
	} {
		storetest.Each(t, func(t *testing.T, location string) {
			exec(t, writerOf(open(t, location)), statement)
			wantRefusal(t, location, message)
			wantRefusal(t, location, message) // the first attempt repaired nothing
		}, "sqlite", "postgres")
	}
}

func filesIn(t *testing.T, dir string) map[string][]byte {
	entries, err := os.ReadDir(dir)
	want(t, err, nil)
	files := map[string][]byte{}
	for _, e := range entries {
		files[e.Name()], err = os.ReadFile(filepath.Join(dir, e.Name()))
		want(t, err, nil)
	}
	return files
}

func TestRefusedFileIsUntouched(t *testing.T) {
	fileAfter := func(statement string) []byte {
		path := storetest.New(t, "sqlite")
		s := open(t, path)
		create(t, s, name, 1)
		want(t, s.Append(1, record(2, strings.Repeat("x", 50_000))), nil)
		exec(t, writerOf(s), statement)
		want(t, s.Close(), nil)
		return filesIn(t, filepath.Dir(path))["repel.db"]
	}
	good := fileAfter(`SELECT 1`)
	for title, c := range map[string]struct {
		content []byte
		message string
	}{
		"newer":       {fileAfter(`UPDATE repel_schema SET version = version + 1`), "newer release"},
		"older, less": {fileAfter(`UPDATE repel_schema SET version = 1; DROP TABLE repel_receipts`), "repel_receipts is missing"},
		"foreign":     {fileAfter(`DROP TABLE ` + strings.Join(slices.Concat(tables...), `; DROP TABLE `) + `; CREATE TABLE notes (x)`), "another program"},
		"one byte":    {[]byte("\n"), "not a Repel store"},
		"text":        {bytes.Repeat([]byte("x,y\n"), 1000), "not a Repel store"},
		"truncated":   {good[:len(good)/2], "damaged"},
		"overwritten": {slices.Concat(good[:5*4096], make([]byte, 4096), good[6*4096:]), "damaged"},
	} {
		t.Run(title, func(t *testing.T) {
			path := storetest.New(t, "sqlite")
			want(t, os.WriteFile(path, c.content, 0o600), nil)
			wantRefusal(t, path, c.message)
			if files := filesIn(t, filepath.Dir(path)); len(files) != 1 || !bytes.Equal(files["repel.db"], c.content) {
				t.Errorf("the directory was changed, and holds %v", slices.Sorted(maps.Keys(files)))
			}
		})
	}
}

func TestNewFileIsPrivateAndSynced(t *testing.T) {
	path := filepath.Join(t.TempDir(), "new dir", "odd?#%name.db")
	s := open(t, path)
	if info, err := os.Stat(path); err != nil || info.Size() == 0 || info.Mode().Perm() != 0o600 {
		t.Errorf("the file is %v, %v", info, err)
	}
	const full = 2
	var level int
	if err := writerOf(s).QueryRowContext(t.Context(), `PRAGMA synchronous`).Scan(&level); err != nil || level != full {
		t.Errorf("synchronous is %d, %v", level, err)
	}
}

func TestMigrationIsAllOrNothing(t *testing.T) {
	storetest.Each(t, func(t *testing.T, location string) {
		create(t, open(t, location), name, 1)
		released, releasedTables := migrations, tables
		defer func() { migrations, tables = released, releasedTables }()
		tables = append(slices.Clone(tables), nil, nil)

		migrations = slices.Concat(released, []string{`ALTER TABLE repel_sessions ADD COLUMN note {name}`, `nonsense`})
		wantRefusal(t, location, "migrating to format")
		migrations = migrations[:len(migrations)-1] // would fail if its column were there already
		wantLog(t, open(t, location), 1, 1, 9, "first")
		migrations = released
		wantRefusal(t, location, "newer release")
	}, "sqlite", "postgres")
}

func TestReplicasMayStartTogether(t *testing.T) {
	storetest.Each(t, func(t *testing.T, location string) {
		var wg sync.WaitGroup
		for range 4 {
			wg.Go(func() {
				s, err := Open(t.Context(), location, ignore)
				if err != nil {
					t.Error(err)
					return
				}
				s.Close()
			})
		}
		wg.Wait()
	}, "postgres")
}

func TestFullDisk(t *testing.T) {
	s := open(t, storetest.New(t, "sqlite"))
	large := strings.Repeat("x", 100_000)
	create(t, s, name, 1)
	want(t, s.Create(t.Context(), Name{"lab", "old"}, 3, "", []byte(large), 9), nil)
	exec(t, writerOf(s), `PRAGMA max_page_count = 1`) // that is, no more than now
	for _, err := range []error{s.Append(1, record(2, large)), s.Create(t.Context(), Name{"lab", "new"}, 2, "", []byte(large), 9)} {
		if err == nil || !strings.Contains(err.Error(), "full") {
			t.Errorf("got %v, want a full disk", err)
		}
	}
	_, err := s.Head(t.Context(), Name{"lab", "new"})
	want(t, err, ErrNotFound)
	want(t, s.Delete(t.Context(), Name{"lab", "old"}, 3, nil, time.Now()), nil)
	want(t, s.Append(1, record(2, large)), nil)
	wantLog(t, s, 1, 1, 9, "first", large)
	if s.NoRoom() != 2 {
		t.Errorf("%d writes were counted, want 2", s.NoRoom())
	}
}

func TestLockKeepsOtherReplicasOutOfOneSession(t *testing.T) {
	storetest.Each(t, func(t *testing.T, location string) {
		holder, other := open(t, location), open(t, location)
		create(t, holder, name, 1)
		create(t, holder, Name{"lab", "free"}, 2)
		log, unlock, err := holder.Lock(t.Context(), name)
		want(t, err, nil)
		defer unlock()

		want(t, other.Append(1, record(2, "hasty")), ErrConflict)
		want(t, other.Append(2, record(2, "unaffected")), nil)
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		defer cancel()
		_, _, err = other.Lock(ctx, name)
		want(t, err, context.DeadlineExceeded)
		want(t, log.Append(1, record(2, "slow")), nil)

		// The abandoned Lock may hold the row for a moment yet, so a bare Append could conflict.
		next, unlockNext, err := other.Lock(t.Context(), name)
		want(t, err, nil)
		defer unlockNext()
		want(t, next.Append(1, record(3, "next")), nil)
	}, "postgres")
}

func TestWritersShareACommit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var sizes []int
		lost := errors.New("lost")
		outcomes := make(chan error)
		g := group{commit: func(batch []*write) error {
			sizes = append(sizes, len(batch))
			for _, w := range batch {
				w.stored = w.key%2 == 0
			}
			return <-outcomes
		}}
		errs := make([]error, 64)
		for i := range errs {
			go func() { errs[i] = g.append(Key(i), Record{}) }()
			synctest.Wait()
		}
		outcomes <- lost
		outcomes <- nil
		synctest.Wait()
		if !slices.Equal(sizes, []int{1, 63}) {
			t.Errorf("the commits had %v writes", sizes)
		}
		want(t, errs[0], lost)
		for i := 1; i < len(errs); i++ {
			want(t, errs[i], []error{nil, ErrConflict}[i%2])
		}
	})
}

// A reader holds a checkpoint back, so the file alone is a mix of two states.
func TestCrashedFileOpensThroughALink(t *testing.T) {
	path := storetest.New(t, "sqlite")
	s := open(t, path)
	create(t, s, name, 1)
	exec(t, writerOf(s), `PRAGMA wal_checkpoint(TRUNCATE)`)
	large := strings.Repeat("x", 50_000)
	create(t, s, Name{"lab", "other"}, 2)
	want(t, s.Delete(t.Context(), Name{"lab", "other"}, 2, []Receipt{{"r", []byte(large)}}, time.Now()), nil)
	reading, err := s.(*sqlite).readers.BeginTx(t.Context(), nil)
	want(t, err, nil)
	defer reading.Rollback() //nolint:errcheck // it only read
	_, err = sqliteDialect.version(t.Context(), reading)
	want(t, err, nil)
	want(t, s.Append(1, record(2, large)), nil)
	exec(t, writerOf(s), `PRAGMA wal_checkpoint(PASSIVE)`)

	crashed := t.TempDir()
	for file, content := range filesIn(t, filepath.Dir(path)) {
		want(t, os.WriteFile(filepath.Join(crashed, file), content, 0o600), nil)
	}
	link := filepath.Join(t.TempDir(), "link.db")
	want(t, os.Symlink(filepath.Join(crashed, "repel.db"), link), nil)
	wantLog(t, open(t, link), 1, 1, 9, "first", large)
}

// This is what becomes of the default path, "$user", public, when the user gets a schema.
func TestSchemaThatAppearsEarlierOnTheSearchPath(t *testing.T) {
	storetest.Each(t, func(t *testing.T, location string) {
		early := "test_" + strings.ToLower(rand.Text())
		location = strings.Replace(location, "search_path=", "search_path="+early+",", 1)
		db := writerOf(open(t, location))
		create(t, open(t, location), name, 1)
		exec(t, db, "CREATE SCHEMA "+early)
		defer exec(t, db, "DROP SCHEMA "+early) // fails unless it has stayed empty
		wantLog(t, open(t, location), 1, 1, 9, "first")

		exec(t, db, `UPDATE repel_schema SET version = 1`)
		wantLog(t, open(t, location), 1, 1, 9, "first")
	}, "postgres")
}
