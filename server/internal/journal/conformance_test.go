package journal

import (
	"context"
	"errors"
	"fmt"
	"math/bits"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/repel-dpp/repel/server/internal/storetest"
)

var name = Name{Tenant: "lab", ID: "s"}

func ignore(int, time.Duration) {}

func open(t *testing.T, location string) Store {
	t.Helper()
	s, err := Open(t.Context(), location, ignore)
	want(t, err, nil)
	t.Cleanup(func() { s.Close() })
	return s
}

func want(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got the error %v, want %v", got, want)
	}
}

func create(t *testing.T, s Store, name Name, key Key) {
	t.Helper()
	want(t, s.Create(t.Context(), name, key, "", []byte("first"), 1000), nil)
}

func record(seq int64, data string) Record { return Record{Seq: seq, Data: []byte(data)} }

func wantLog(t *testing.T, log Log, key Key, first, last int64, data ...string) {
	t.Helper()
	var got []string
	want(t, log.Read(t.Context(), key, first, last, func(r Record) error {
		if r.Seq != first+int64(len(got)) {
			t.Errorf("record %d is out of order", r.Seq)
		}
		got = append(got, string(r.Data))
		return nil
	}), nil)
	if !slices.Equal(got, data) {
		t.Fatalf("records %d to %d are %q, want %q", first, last, got, data)
	}
}

func TestConformance(t *testing.T) {
	for title, test := range map[string]func(*testing.T, Store){
		"append and read": testAppend, "lives": testLives, "receipts": testReceipts, "limit": testLimit,
		"list": testList, "race": testRace, "lock": testLock,
	} {
		t.Run(title, func(t *testing.T) {
			storetest.Each(t, func(t *testing.T, location string) { test(t, open(t, location)) })
		})
	}
}

func testAppend(t *testing.T, s Store) {
	want(t, s.Ping(t.Context()), nil)
	_, err := s.Head(t.Context(), name)
	want(t, err, ErrNotFound)
	want(t, s.Append(7, record(2, "orphan")), ErrConflict)
	create(t, s, name, 7)
	want(t, s.Append(7, record(2, "\x00\xff'")), nil)
	want(t, s.Append(7, record(2, "again")), ErrConflict)
	want(t, s.Append(7, record(4, "gap")), ErrConflict)
	want(t, s.Append(7, record(3, "third")), nil)
	if head, err := s.Head(t.Context(), name); head != (Head{7, 3}) || err != nil {
		t.Errorf("the head is %v, %v", head, err)
	}
	wantLog(t, s, 7, 1, 9, "first", "\x00\xff'", "third")
	wantLog(t, s, 7, 2, 2, "\x00\xff'")
	stop := errors.New("stop")
	want(t, s.Read(t.Context(), 7, 1, 3, func(Record) error { return stop }), stop)
}

func testLives(t *testing.T, s Store) {
	create(t, s, name, 1)
	want(t, s.Create(t.Context(), name, 2, "", []byte("second"), 9), ErrConflict)
	create(t, s, Name{"other", name.ID}, 3)
	want(t, s.Delete(t.Context(), name, 1, nil, time.Now()), nil)
	wantLog(t, s, 1, 1, 9)
	create(t, s, name, 4)
	// Whoever still has the old key cannot touch the new session.
	want(t, s.Append(1, record(2, "late")), ErrConflict)
	want(t, s.Delete(t.Context(), name, 1, nil, time.Now()), ErrConflict)
	wantLog(t, s, 3, 1, 9, "first")
	wantLog(t, s, 4, 1, 9, "first")
	want(t, s.Delete(t.Context(), name, 4, nil, time.Now()), nil)
	want(t, s.Delete(t.Context(), Name{"other", name.ID}, 3, nil, time.Now()), nil)
	if bytes := s.Bytes(); bytes != 0 {
		t.Errorf("an empty store holds %d bytes", bytes)
	}
}

func testReceipts(t *testing.T, s Store) {
	ctx, start := t.Context(), time.Now()
	create(t, s, name, 1)
	want(t, s.Delete(ctx, name, 1, []Receipt{{"r\x00", []byte("kept")}}, start), nil)
	want(t, s.Create(ctx, name, 2, "r\x00", []byte("late"), 9), ErrConflict)
	_, err := s.Receipt(ctx, Name{"other", name.ID}, "r\x00")
	want(t, err, ErrNotFound)
	for _, c := range []struct {
		age  time.Duration
		data string
		err  error
	}{{receiptLifetime - time.Minute, "kept", nil}, {receiptLifetime + time.Minute, "", ErrNotFound}} {
		create(t, s, name, 3)
		want(t, s.Delete(ctx, name, 3, nil, start.Add(c.age)), nil)
		if data, err := s.Receipt(ctx, name, "r\x00"); string(data) != c.data || !errors.Is(err, c.err) {
			t.Errorf("after %v the receipt is %q, %v", c.age, data, err)
		}
	}
}

func testLimit(t *testing.T, s Store) {
	var created atomic.Int64
	var wg sync.WaitGroup
	for key := range Key(12) {
		wg.Go(func() {
			if err := s.Create(t.Context(), Name{"lab", fmt.Sprint(key)}, key+1, "", []byte("x"), 3); err == nil {
				created.Add(int64(1) << key)
			} else if !errors.Is(err, ErrFull) {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	if n := bits.OnesCount64(uint64(created.Load())); n != 3 {
		t.Fatalf("%d sessions were created under a limit of 3", n)
	}
	key := Key(bits.TrailingZeros64(uint64(created.Load())))
	one := Name{"lab", fmt.Sprint(key)}
	want(t, s.Create(t.Context(), one, 20, "", []byte("x"), 3), ErrConflict)
	want(t, s.Create(t.Context(), Name{"other", "s"}, 21, "", []byte("x"), 3), nil)
	want(t, s.Delete(t.Context(), one, key+1, nil, time.Now()), nil)
	want(t, s.Create(t.Context(), name, 22, "", []byte("x"), 3), nil)
}

func testList(t *testing.T, s Store) {
	for i, id := range []string{"b", "a", "B", "a-c", "ab"} {
		create(t, s, Name{"lab", id}, Key(i+1))
	}
	create(t, s, Name{"other", "aa"}, 9)
	want(t, s.Append(2, Record{Seq: 2, Data: []byte("old"), Points: 9, Updates: true}), nil)
	want(t, s.Append(2, Record{Seq: 3, Data: []byte("new"), Points: 9, Updates: true}), nil)
	want(t, s.Append(2, Record{Seq: 4, Data: []byte("removal"), Points: 5}), nil)
	list := func(after string, limit, enough int) (ids []string, last Summary) {
		want(t, s.List(t.Context(), "lab", after, limit, func(s Summary) bool {
			ids, last = append(ids, s.ID), s
			return len(ids) < enough
		}), nil)
		return ids, last
	}
	if ids, last := list("", 9, 9); !slices.Equal(ids, []string{"B", "a", "a-c", "ab", "b"}) || last.Update.Seq != 0 {
		t.Errorf("all sessions are %q, the last %+v", ids, last)
	}
	if ids, _ := list("a", 2, 9); !slices.Equal(ids, []string{"a-c", "ab"}) {
		t.Errorf("the two after a are %q", ids)
	}
	if _, got := list("C", 9, 1); !reflect.DeepEqual(got, Summary{ID: "a", Key: 2, Points: 5, First: record(1, "first"), Update: record(3, "new")}) {
		t.Errorf("the first after C is %+v", got)
	}
}

// Writers race for every place of several logs, so that groups mix winners and losers.
func testRace(t *testing.T, s Store) {
	const logs, writers, length = 4, 4, 20
	var winners [logs][length + 1]atomic.Int64
	var wg sync.WaitGroup
	for key := range Key(logs) {
		create(t, s, Name{"lab", fmt.Sprint(key)}, key+1)
	}
	for w := range int64(logs * writers) {
		wg.Go(func() {
			for seq := int64(2); seq <= length; seq++ {
				err := s.Append(Key(w%logs+1), record(seq, fmt.Sprint(w+1)))
				if err == nil && winners[w%logs][seq].Swap(w+1) != 0 || err != nil && !errors.Is(err, ErrConflict) {
					t.Errorf("record %d has a second winner, or failed with %v", seq, err)
				}
			}
		})
	}
	wg.Wait()
	for key := range Key(logs) {
		var data []string
		for seq := 2; seq <= length; seq++ {
			data = append(data, fmt.Sprint(winners[key][seq].Load()))
		}
		wantLog(t, s, key+1, 2, length, data...)
	}
}

func testLock(t *testing.T, s Store) {
	create(t, s, name, 1)
	ctx, cancel := context.WithCancel(t.Context())
	log, unlock, err := s.Lock(ctx, name)
	want(t, err, nil)
	wantLog(t, log, 1, 1, 9, "first")
	cancel() // must not take back the lock
	want(t, log.Append(1, record(2, "locked")), nil)
	unlock()

	_, unlock, err = s.Lock(t.Context(), name)
	want(t, err, nil)
	unlock()
	want(t, s.Append(1, record(3, "free")), nil)
	wantLog(t, s, 1, 2, 9, "locked", "free")
}
