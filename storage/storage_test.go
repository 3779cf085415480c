package storage_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"go.etcd.io/bbolt"

	"overrule/policies"
	"overrule/policies/decisionlog"
	"overrule/policies/workspace"
	"overrule/storage"
	"overrule/storage/pgtest"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newFile(t *testing.T) string { return filepath.Join(t.TempDir(), "overrule.db") }

func open(t *testing.T, location string) storage.Store {
	t.Helper()
	store, err := storage.Open(t.Context(), location)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { store.Close() })
	return store
}

// commit stores edits given as key=value, or key= to remove.
func commit(t *testing.T, store storage.Store, edits ...string) {
	t.Helper()
	revision := next(t, store)
	for _, edit := range edits {
		key, value, _ := strings.Cut(edit, "=")
		revision.Edits = append(revision.Edits, policies.Edit{Key: policies.Key(key), After: []byte(value)})
	}
	revision.Owners = []string{revision.Edits[0].Key.Owner()}
	if err := store.Append(t.Context(), revision); err != nil {
		t.Fatal(err)
	}
}

func next(t *testing.T, store storage.Store) *policies.Revision {
	head := must(store.Head(t.Context()))
	return &policies.Revision{
		Number: head.Number + 1, ID: fmt.Sprint("r", head.Number+1), Parent: head.ID, Author: "ana", Time: time.Unix(1e9, 5).UTC(), Message: "nul \x00 and é",
	}
}

func state(t *testing.T, store storage.Store) string {
	t.Helper()
	head, edits, err := store.Load(t.Context())
	text := fmt.Sprint(head.Number, err)
	for _, edit := range edits {
		text += fmt.Sprintf(" %s=%s", edit.Key, edit.After)
	}
	return text
}

func expect[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("\n got %v\nwant %v", got, want)
	}
}

var suite = map[string]func(t *testing.T, location string){
	"state":              testState,
	"failed commit":      testFailedCommit,
	"log":                testLog,
	"large arrays":       testEditsOfALargeArray,
	"pruning":            testPruning,
	"a pruned backup":    testRestoringAPrunedBackup,
	"receipts":           testReceipts,
	"uploads sent again": testUploadsSentAgain,
	"dropped waivers":    testAWaiverOfADroppedDecision,
	"refuses to restore": testRestoreRefuses,
}

func TestBolt(t *testing.T) {
	for name, test := range suite {
		t.Run(name, func(t *testing.T) { test(t, newFile(t)) })
	}
}

func TestPostgres(t *testing.T) {
	cluster := pgtest.Start(t)
	for name, test := range suite {
		t.Run(name, func(t *testing.T) { test(t, cluster.NewDatabase()) })
	}
	t.Run("backups move between stores", func(t *testing.T) {
		from := open(t, newFile(t))
		fill(t, from)
		for _, location := range []string{cluster.NewDatabase(), newFile(t)} {
			backup := backupOf(t, from)
			if err := storage.Restore(t.Context(), bytes.NewReader(backup[:len(backup)-5]), location); err == nil {
				t.Fatal("a backup that was cut short was restored")
			}
			expect(t, storage.Restore(t.Context(), bytes.NewReader(backup), location), nil)
			to := open(t, location)
			expect(t, state(t, to), state(t, from))
			expect(t, backupOf(t, to), backup)
			from = to
		}
	})
	t.Run("a restore whose last step fails leaves nothing", func(t *testing.T) {
		from := open(t, newFile(t))
		fill(t, from)
		history := must(workspace.HistoryOf(t.Context(), from))
		history.Claims = map[string]workspace.Claims{"policy": {}}
		var backup bytes.Buffer
		expect(t, storage.WriteBackup(&backup, history, func(visit func(*policies.Revision) error) error { return history.Each(t.Context(), visit) }), nil)
		location := cluster.NewDatabase()
		conn := must(pgx.Connect(t.Context(), location))
		defer conn.Close(t.Context())
		must(conn.Exec(t.Context(), `CREATE TABLE overrule_sources (that_takes_no_claims text)`))
		if storage.Restore(t.Context(), &backup, location) == nil {
			t.Fatal("it was restored without its claims")
		}
		expect(t, state(t, open(t, location)), "0 <nil>")
	})
	t.Run("a newer format is refused", func(t *testing.T) {
		location := cluster.NewDatabase()
		open(t, location)
		conn := must(pgx.Connect(t.Context(), location))
		defer conn.Close(t.Context())
		must(conn.Exec(t.Context(), `UPDATE overrule_meta SET format = 3`))
		_, err := storage.Open(t.Context(), strings.Replace(location, "overrule@", "overrule:hunter2@", 1))
		if err == nil || !strings.Contains(err.Error(), "format 3") || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v", err)
		}
	})
}

func fill(t *testing.T, store storage.Store) {
	commit(t, store, `a/data={"x":{"y":1},"z":2}`, `a/revision={}`)
	commit(t, store, `ab/data=null`)
	commit(t, store, `a/data/x/y=3`, `a/data/x-1=4`, `a/data/z=`)
}

func testState(t *testing.T, location string) {
	store := open(t, location)
	expect(t, state(t, store), "0 <nil>")
	fill(t, store)
	expect(t, state(t, store), `3 <nil> a/data={"x":{"y":1},"z":2} a/data/x-1=4 a/data/x/y=3 a/data/z= a/revision={} ab/data=null`)
	commit(t, store, `a/data/x=5`)
	expect(t, store.Close(), nil)

	store = open(t, location)
	expect(t, state(t, store), `4 <nil> a/data={"x":{"y":1},"z":2} a/data/x=5 a/data/x-1=4 a/data/z= a/revision={} ab/data=null`)
	commit(t, store, `a/data=`, `a/revision=`)
	expect(t, state(t, store), `5 <nil> ab/data=null`)
	expect(t, must(store.RevisionsOf(t.Context(), "a")), []int{1, 3, 4, 5})
	expect(t, must(store.RevisionsOf(t.Context(), "ab")), []int{2})
	headers := must(store.Revisions(t.Context(), []int{3, 1}, false))
	expect(t, headers[0], policies.Revision{Number: 3, ID: "r3", Parent: "r2", Author: "ana", Time: time.Unix(1e9, 5).UTC(), Message: "nul \x00 and é", Owners: []string{"a"}})
	expect(t, headers[1].Number, 1)
	expect(t, must(store.Revisions(t.Context(), []int{2}, true))[0].Edits, []policies.Edit{{Key: "ab/data", After: []byte("null")}})
	if _, err := store.Revisions(t.Context(), []int{6}, false); err == nil {
		t.Error("a revision that does not exist was read")
	}
}

func testFailedCommit(t *testing.T, location string) {
	store := open(t, location)
	fill(t, store)
	before := state(t, store)
	good := policies.Edit{Key: "a/data", After: []byte("1")}
	tooLong := make([]byte, 100_000)
	for i := range tooLong {
		tooLong[i] = byte('a' + rand.IntN(26))
	}
	for _, revision := range []*policies.Revision{
		{Number: 3, Parent: "r3", Edits: []policies.Edit{good}},
		{Number: 4, Parent: "another revision 3", Edits: []policies.Edit{good}},
		{Number: 4, Parent: "r3", Edits: []policies.Edit{good, {Key: policies.Key(tooLong), After: []byte("1")}}},
	} {
		if err := store.Append(t.Context(), revision); err == nil {
			t.Error("it was committed")
		}
	}
	expect(t, state(t, store), before)
	commit(t, store, `a/data=1`)
}

func testLog(t *testing.T, location string) {
	ctx := t.Context()
	log := must(open(t, location).OpenLog(ctx))
	at := func(hour int) time.Time { return time.Unix(int64(hour)*3600, 0) }
	var block decisionlog.Block
	for i := 1; i <= 5; i++ {
		block = decisionlog.Block{Oldest: at(i), Newest: at(i).Add(time.Minute), Keys: []int32{-7, int32(i % 2)}, Data: []byte{byte(i)}}
		expect(t, log.Append(ctx, []decisionlog.Block{block}, []decisionlog.Mark{{Key: "a/x", Time: at(6 - i), Value: block.Data}, {Key: fmt.Sprint("b/", i), Time: at(i)}}), nil)
	}
	found := func(scan decisionlog.Scan) (data []byte) {
		if scan.Limit == 0 {
			scan.Limit = 10
		}
		for _, block := range must(log.Blocks(ctx, scan)) {
			data = append(data, block.Data...)
		}
		return data
	}
	expect(t, found(decisionlog.Scan{}), []byte{5, 4, 3, 2, 1})
	expect(t, found(decisionlog.Scan{From: 4, Limit: 2}), []byte{4, 3})
	expect(t, found(decisionlog.Scan{From: 9, Keys: []int32{1, -7}}), []byte{5, 3, 1})
	expect(t, found(decisionlog.Scan{From: 4, Ascending: true}), []byte{4, 5})
	expect(t, found(decisionlog.Scan{From: 6, Ascending: true}), nil)
	expect(t, found(decisionlog.Scan{Since: at(2).Add(time.Second), Until: at(3)}), []byte{3, 2})
	expect(t, must(log.Marks(ctx, "a/")), []decisionlog.Mark{{Key: "a/x", Time: at(5), Value: []byte{1}}})

	expect(t, log.Trim(ctx, at(2), 1<<20), nil)
	expect(t, found(decisionlog.Scan{}), []byte{5, 4, 3, 2})
	expect(t, len(must(log.Marks(ctx, "b/"))), 4)
	expect(t, log.Trim(ctx, at(2), 2*block.Size()), nil)
	expect(t, found(decisionlog.Scan{}), []byte{5, 4})
	expect(t, log.Trim(ctx, at(9), 1<<20), nil)
	expect(t, log.Append(ctx, []decisionlog.Block{block}, nil), nil)
	expect(t, log.Trim(ctx, at(0), block.Size()), nil)
	expect(t, must(log.Blocks(ctx, decisionlog.Scan{Limit: 9}))[0].Number, 6)
}

func backupOf(t *testing.T, store storage.Store) []byte {
	var backup bytes.Buffer
	history := must(workspace.HistoryOf(t.Context(), store))
	err := storage.WriteBackup(&backup, history, func(visit func(*policies.Revision) error) error { return history.Each(t.Context(), visit) })
	expect(t, err, nil)
	return backup.Bytes()
}

func testRestoreRefuses(t *testing.T, location string) {
	store := open(t, location)
	fill(t, store)
	before := state(t, store)
	if err := storage.Restore(t.Context(), bytes.NewReader(backupOf(t, store)), location); err == nil || !strings.Contains(err.Error(), "overwritten") {
		t.Errorf("got %v", err)
	}
	expect(t, state(t, store), before)
}

func TestADamagedFileIsRefusedByNameAndLeftAlone(t *testing.T) {
	path := newFile(t)
	store := open(t, path)
	commit(t, store, `a/data="`+strings.Repeat("the workspace ", 5000)+`"`, `a/revision={}`)
	sound := state(t, store)
	if _, err := storage.Open(t.Context(), path); err == nil || !strings.Contains(err.Error(), path+": another process") {
		t.Errorf("opening it twice: %v", err)
	}
	store.Close()
	whole := must(os.ReadFile(path))

	try := func(name string, content []byte, says string) {
		damaged := newFile(t)
		expect(t, os.WriteFile(damaged, content, 0o600), nil)
		opened, err := storage.Open(t.Context(), damaged)
		if err == nil && says == "" {
			expect(t, state(t, opened), sound) // only a page that is not in use was hit
			opened.Close()
		} else if err == nil || !strings.Contains(err.Error(), damaged) || !strings.Contains(err.Error(), says) {
			t.Errorf("%s: %v", name, err)
		}
		if !bytes.Equal(must(os.ReadFile(damaged)), content) {
			t.Errorf("%s: the file was changed", name)
		}
	}
	page := os.Getpagesize()
	try("text", []byte("not a database"), "damaged")
	try("cut short", whole[:5*page], "damaged")
	try("one letter", bytes.ReplaceAll(whole, []byte("the workspace the"), []byte("the workspace tha")), "checksum")
	for _, at := range []int{36, page + 36} {
		flipped := bytes.Clone(whole)
		flipped[at] ^= 1
		try("one bit of a header", flipped, "checksum")
	}
	for at := 2 * page; at < len(whole); at += page {
		for _, filler := range []byte{0, 0xa5} {
			overwritten := bytes.Clone(whole)
			copy(overwritten[at:at+page], bytes.Repeat([]byte{filler}, page))
			try(fmt.Sprint("page at ", at), overwritten, "")
		}
	}

	db := must(bbolt.Open(path, 0o600, nil))
	expect(t, db.Update(func(tx *bbolt.Tx) error {
		return tx.Bucket([]byte("meta")).Put([]byte("format"), binary.BigEndian.AppendUint64(nil, 3))
	}), nil)
	db.Close()
	try("newer", must(os.ReadFile(path)), "format 3, from a newer Overrule")
}

func TestALogIsNotPassedToAnotherStore(t *testing.T) {
	path := newFile(t)
	store := open(t, path)
	expect(t, must(store.OpenLog(t.Context())).Append(t.Context(), []decisionlog.Block{{Newest: time.Now()}}, nil), nil)
	store.Close()
	expect(t, os.Truncate(path, 0), nil)
	if _, err := storage.Open(t.Context(), path); err == nil || !strings.Contains(err.Error(), "it is empty") {
		t.Errorf("opening a store that was emptied: %v", err)
	}
	expect(t, os.Remove(path), nil)
	log := must(open(t, path).OpenLog(t.Context()))
	blocks := must(log.Blocks(t.Context(), decisionlog.Scan{Limit: 1}))
	expect(t, len(blocks), 0)
	must(os.Stat(path + storage.LogSuffix + ".old"))
}

func FuzzBackup(f *testing.F) {
	var backup bytes.Buffer
	_ = storage.WriteBackup(&backup, &workspace.History{Latest: 1}, func(visit func(*policies.Revision) error) error {
		return visit(&policies.Revision{Number: 1, Edits: []policies.Edit{{Key: "a/data", After: []byte("{}")}}})
	})
	f.Add(backup.Bytes())
	f.Fuzz(func(t *testing.T, content []byte) {
		path := newFile(t)
		_, unsound := storage.CheckBackup(bytes.NewReader(content))
		failed := storage.Restore(t.Context(), bytes.NewReader(content), path)
		if _, missing := os.Stat(path); (unsound != nil && failed == nil) || (failed == nil) != (missing == nil) {
			t.Fatalf("check %v, restore %v, file %v", unsound, failed, missing)
		}
	})
}
