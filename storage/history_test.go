package storage_test

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"overrule/policies"
	"overrule/policies/decisionlog"
	"overrule/storage"
)

func sizeOfHistory(t *testing.T, location string) (size int64) {
	if !strings.HasPrefix(location, "postgres") {
		return must(os.Stat(location)).Size()
	}
	conn := must(pgx.Connect(t.Context(), location))
	defer conn.Close(t.Context())
	query := `SELECT (SELECT sum(length(edits)) FROM overrule_revisions) + (SELECT coalesce(sum(length(text)), 0) FROM overrule_chunks)`
	expect(t, conn.QueryRow(t.Context(), query).Scan(&size), nil)
	return size
}

// editArray changes, inserts or removes one item of a 1 MB array in each revision, and returns each version.
func editArray(t *testing.T, store storage.Store, times int) (versions [][]byte) {
	var items []string
	for i := range 40_000 {
		items = append(items, fmt.Sprintf("user-%d@example.test", i))
	}
	versions = [][]byte{nil}
	for i := range times {
		at := i * 7919 % len(items)
		items = slices.Replace(items, at, at+min(i%3, 1), slices.Repeat([]string{fmt.Sprint("new-", i)}, 1-i%3/2)...)
		versions = append(versions, policies.Encode(items))
		revision := next(t, store)
		revision.Edits = []policies.Edit{{Key: "a/data/list", Before: versions[i], After: versions[i+1]}}
		expect(t, store.Append(t.Context(), revision), nil)
	}
	return versions
}

func testEditsOfALargeArray(t *testing.T, location string) {
	store := open(t, location)
	versions := editArray(t, store, 77)
	if size := sizeOfHistory(t, location); size > 12<<20 {
		t.Errorf("77 edits of one item take %d MiB", size>>20)
	}
	expect(t, store.Prune(t.Context(), 40), nil)
	for n := 41; n <= 77; n++ {
		edit := must(store.Revisions(t.Context(), []int{n}, true))[0].Edits[0]
		if !bytes.Equal(edit.Before, versions[n-1]) || !bytes.Equal(edit.After, versions[n]) {
			t.Fatalf("revision %d does not read back", n)
		}
	}
}

func testPruning(t *testing.T, location string) {
	store := open(t, location)
	fill(t, store)
	commit(t, store, `a/data/x=5`)
	commit(t, store, `a/data/x/w=6`)
	whole := state(t, store)
	for _, through := range []int{3, 2, 5} { // never back, and never the latest
		expect(t, store.Prune(t.Context(), through), nil)
	}
	expect(t, store.Close(), nil)

	store = open(t, location)
	restored := newFile(t)
	expect(t, storage.Restore(t.Context(), bytes.NewReader(backupOf(t, store)), restored), nil)
	for _, store := range []storage.Store{store, open(t, restored)} {
		expect(t, state(t, store), whole)
		expect(t, must(store.Head(t.Context())).Oldest, 3)
		expect(t, must(store.RevisionsOf(t.Context(), "a")), []int{4, 5})
		_, err := store.Revisions(t.Context(), []int{4, 3}, false)
		expect(t, policies.CodeOf(err), policies.NotFound)
		commit(t, store, `a/data=1`)
	}
}

func testRestoringAPrunedBackup(t *testing.T, location string) {
	from := open(t, newFile(t))
	fill(t, from)
	expect(t, from.Prune(t.Context(), 2), nil)
	expect(t, storage.Restore(t.Context(), bytes.NewReader(backupOf(t, from)), location), nil)
	to := open(t, location)
	expect(t, state(t, to), state(t, from))
	expect(t, backupOf(t, to), backupOf(t, from))
}

func testReceipts(t *testing.T, location string) {
	ctx := t.Context()
	log := must(open(t, location).OpenLog(ctx))
	block := func(hour int64, receipts ...decisionlog.Receipt) []decisionlog.Block {
		return []decisionlog.Block{{Newest: time.Unix(hour*3600, 0), Keys: []int32{1}, Data: []byte{1}, Receipts: receipts}}
	}
	all := []decisionlog.Receipt{{1}, {2}, {3}}
	expect(t, log.Append(ctx, block(1, all[0]), nil), nil)
	expect(t, log.Append(ctx, block(2, all[1]), nil), nil)
	expect(t, errors.Is(log.Append(ctx, block(3, all[2], all[1]), nil), decisionlog.ErrReceived), true)
	expect(t, len(must(log.Received(ctx, all))), 2)
	expect(t, log.Trim(ctx, time.Unix(2*3600, 0), 1<<20), nil)
	expect(t, must(log.Received(ctx, all)), all[1:2])
}

func openLog(t *testing.T, location string) *decisionlog.Log {
	store := must(open(t, location).OpenLog(t.Context()))
	log := decisionlog.Open(store, decisionlog.Retention{MaxAge: time.Hour, MaxBytes: 1 << 20}, slog.New(slog.DiscardHandler))
	t.Cleanup(log.Close)
	return log
}

func testUploadsSentAgain(t *testing.T, location string) {
	log := openLog(t, location)
	record := func(id string) *decisionlog.Record {
		return &decisionlog.Record{ID: id, System: "app", Time: time.Now()}
	}
	expect(t, log.Receive(t.Context(), []*decisionlog.Record{record("a")}), nil)
	expect(t, log.Receive(t.Context(), []*decisionlog.Record{record("a"), record("a"), record("b")}), nil)
	var ids []string
	for found, err := range log.Search(t.Context(), decisionlog.Filter{}, nil) {
		ids = append(ids, must(found, err).ID)
	}
	expect(t, ids, []string{"b", "a"})
	expect(t, log.Written(), 2)
}

func testAWaiverOfADroppedDecision(t *testing.T, location string) {
	log := openLog(t, location)
	recent := time.Now().UTC().Round(0)
	expect(t, log.Receive(t.Context(), []*decisionlog.Record{
		{ID: "a", System: "app", Time: recent, Waivers: []string{"busy"}, IsDropped: true},
		{ID: "b", System: "app", Time: recent.Add(-2 * time.Hour), Waivers: []string{"idle"}, IsDropped: true},
	}), nil)
	expect(t, must(log.LastWaived(t.Context())), map[string]time.Time{"app/busy": recent})
}

func TestALocationThatMayHoldAPasswordIsNeitherAFileNorShown(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, location := range []string{
		"host=127.0.0.1 port=none password=hunter22", "password='hunter22 host=", " user=ana password = 'a hunter22' sslmode=odd",
		"postgres://ana:hunter22@127.0.0.1:none/db", "postgres://ana:hunter22/x@127.0.0.1:none/db", "postgres://127.0.0.1:1/db?password=hunter22&sslmode=odd",
		"postgres:/ana:hunter22@127.0.0.1", "POSTGRES://ana:hunter22@127.0.0.1/db", "jdbc:postgresql://127.0.0.1/db?password=hunter22",
		"pool_max_conns=10 host=127.0.0.1 port=none", "options='-c search_path=a' dbname=a port=none",
		"ana:hunter22@127.0.0.1", "Server=127.0.0.1;Password=hunter22", "host=/none;port=1;password=hunter22", "mysql://ana:hunter22@127.0.0.1/db",
	} {
		_, err := storage.Open(t.Context(), location)
		if err == nil || strings.Contains(err.Error(), "hunter22") {
			t.Errorf("%s: %v", location, err)
		}
	}
	expect(t, len(must(os.ReadDir("."))), 0)
	for _, name := range []string{"env=prod.db", "ana@laptop.db", "12:00.db", "copy of host=a.db"} {
		open(t, name)
		expect(t, storage.Name(name), name)
	}
}
