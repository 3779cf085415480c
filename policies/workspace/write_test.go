package workspace_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"overrule/policies"
	"overrule/policies/folder"
	"overrule/policies/workspace"
)

func files(t *testing.T, view *workspace.View) []folder.File {
	t.Helper()
	all, err := view.Files()
	check(t, err)
	return all
}

func wantFiles(t *testing.T, view *workspace.View, want []folder.File) {
	t.Helper()
	wantList(t, "the files", files(t, view), want...)
}

func TestManyChangesMakeOneRevision(t *testing.T) {
	f := newFixture(t)

	result := f.commit(setRules("shop", allowReads), createSystem("mail", allowAll), remove("bank"))

	f.wantRevision(2)
	wantEqual(t, "the result's revision", *result.Revision, 2)
	wantList(t, "the changes", describe(result.Changes), "DELETED bank", "CREATED mail", "UPDATED shop")
	wantList(t, "the systems", systemIDs(t, f.admin()), "mail", "shop", "wiki")
	wantAllowed(t, f.admin(), "shop", "write", false)
	wantEqual(t, "the revision of shop", system(t, f.admin(), "shop").Revision(), 2)
	wantEqual(t, "the revision of wiki", system(t, f.admin(), "wiki").Revision(), 1)
}

func TestOneBadStepRefusesTheWholeRequest(t *testing.T) {
	f := newFixture(t)
	before := files(t, f.admin())
	cases := []struct {
		name string
		step policies.Change
		want policies.Code
	}{
		{"Rego that does not compile", setRules("bank", brokenRego), policies.InvalidRego},
		{"an owner that is missing", setRules("nowhere", allowAll), policies.NotFound},
		{"an owner of another kind", policies.Change{Op: policies.Delete, Kind: policies.System, ID: "guard"}, policies.NotFound},
		{"an id that a stack has", createSystem("guard", allowAll), policies.AlreadyExists},
		{"an id that is not valid", createSystem("a/b", allowAll), policies.Invalid},
		{"a library that is in use", remove("util"), policies.InUse},
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			result := apply(t, f.admin(), request(setRules("shop", denyAll), c.step, createSystem("mail", allowAll)))
			wantRefused(t, result, c.want)
			wantFiles(t, f.admin(), before)
		})
	}
	f.wantRevision(1)
}

func TestEveryBadStepIsReported(t *testing.T) {
	f := newFixture(t)
	result := apply(t, f.admin(), request(remove("nowhere"), createSystem("shop", allowAll)))
	wantRefused(t, result, policies.NotFound, policies.AlreadyExists)
}

func TestBadRegoIsPlacedInItsFileAndInTheCallersInput(t *testing.T) {
	f := newFixture(t)
	change := setRules("shop", "# a comment\n\n"+brokenRego)
	change.Field = []string{"changes", "0"}
	change.Modules.Field = "put"

	result := apply(t, f.admin(), request(change))

	wantRefused(t, result, policies.InvalidRego)
	wantEqual(t, "the file", result.Errors[0].Location.File, "systems/shop/rules.rego")
	wantEqual(t, "the line", result.Errors[0].Location.Line, 3)
	wantList(t, "the field", result.Errors[0].Field, "changes", "0", "put", "0", "source")
}

func TestOnlyTheEndOfARequestNeedsToBeSound(t *testing.T) {
	f := newFixture(t)
	f.commit(remove("util"), setRules("wiki", brokenRego), setRules("wiki", allowReads))
	wantAllowed(t, f.admin(), "wiki", "read", true)
	wantAllowed(t, f.admin(), "wiki", "write", false)
}

func TestARequestThatChangesNothingMakesNoRevision(t *testing.T) {
	f := newFixture(t)

	result := f.commit(setRules("shop", allowAll), createSystem("mail", allowAll), remove("mail"))

	f.wantRevision(1)
	wantEqual(t, "the result's revision", *result.Revision, 1)
	wantList(t, "the changes", describe(result.Changes))
}

func TestAViewKeepsItsSnapshotUntilItIsRefreshed(t *testing.T) {
	f := newFixture(t)
	view := f.admin()

	f.commit(setRules("shop", denyAll))

	wantAllowed(t, view, "shop", "read", true)
	refreshed, err := view.Refresh(t.Context())
	check(t, err)
	wantAllowed(t, refreshed, "shop", "read", false)
}

func TestADryRunShowsTheOutcomeAndCommitsNothing(t *testing.T) {
	f := newFixture(t)

	result := apply(t, f.admin(), dryRun(setRules("shop", denyAll)))

	wantAccepted(t, result)
	wantEqual(t, "the result's revision", result.Revision, nil)
	wantList(t, "the changes", describe(result.Changes), "UPDATED shop")
	wantAllowed(t, result.View, "shop", "read", false)
	wantAllowed(t, f.admin(), "shop", "read", true)
	f.wantRevision(1)
}

func TestADryRunIsJudgedOnTheLatestRevision(t *testing.T) {
	f := newFixture(t)
	view := f.admin()
	f.commit(createSystem("mail", allowAll))

	wantRefused(t, apply(t, view, dryRun(createSystem("mail", allowAll))), policies.AlreadyExists)
}

func TestARequestCanInsistOnTheWorkspacesRevision(t *testing.T) {
	f := newFixture(t)
	view := f.admin()
	f.commit(rename("bank", "Bank"))
	conditional := request(rename("shop", "Shop"))

	for _, stale := range []int{1, 3} {
		conditional.IfRevision = &stale
		wantRefused(t, apply(t, view, conditional), policies.StaleRevision)
	}
	conditional.IfRevision = new(2)
	wantAccepted(t, apply(t, view, conditional))
}

func TestAChangeConflictsOnlyWithChangesToItsOwner(t *testing.T) {
	f := newFixture(t)
	f.commit(rename("shop", "Shop"))
	f.commit(rename("bank", "Bank"))
	renameIf := func(revision int) *workspace.Result {
		change := rename("shop", "Store")
		change.IfRevision = &revision
		return apply(t, f.admin(), dryRun(change))
	}

	wantRefused(t, renameIf(1), policies.StaleRevision)
	wantAccepted(t, renameIf(2))
	wantAccepted(t, renameIf(3))
	wantRefused(t, renameIf(4), policies.StaleRevision)
}

// applyAtOnce makes several requests from one view, each in a goroutine of its own.
func applyAtOnce(t *testing.T, view *workspace.View, count int, change func(i int) policies.Change) []*workspace.Result {
	t.Helper()
	results := make([]*workspace.Result, count)
	errs := make([]error, count)
	var writers sync.WaitGroup
	for i := range count {
		writers.Go(func() { results[i], errs[i] = view.Apply(t.Context(), request(change(i))) })
	}
	writers.Wait()
	check(t, errors.Join(errs...))
	return results
}

func TestConcurrentWritesLoseNothing(t *testing.T) {
	f := newFixture(t)

	results := applyAtOnce(t, f.admin(), 4, func(i int) policies.Change {
		return setData("shop", fmt.Sprint("key", i), fmt.Sprint(i))
	})

	revisions := each(results, func(result *workspace.Result) int {
		wantAccepted(t, result)
		return *result.Revision
	})
	slices.Sort(revisions)
	wantList(t, "the revisions", revisions, 2, 3, 4, 5)
	data, err := system(t, f.admin(), "shop").Data(nil)
	check(t, err)
	wantEqual(t, "the data", data.String(), `{"key0": 0, "key1": 1, "key2": 2, "key3": 3}`)
}

func TestOfConcurrentConditionalWritesOneWins(t *testing.T) {
	f := newFixture(t)

	results := applyAtOnce(t, f.admin(), 4, func(i int) policies.Change {
		change := rename("shop", fmt.Sprint("writer ", i))
		change.IfRevision = new(1)
		return change
	})

	f.wantRevision(2)
	name := system(t, f.admin(), "shop").Name()
	for i, result := range results {
		if name == fmt.Sprint("writer ", i) {
			wantAccepted(t, result)
		} else {
			wantRefused(t, result, policies.StaleRevision)
		}
	}
}

var errDiskFull = errors.New("the disk is full")

// fullStore lets a revision be built, and then fails to keep it.
type fullStore struct{ workspace.Store }

func (fullStore) Append(context.Context, *policies.Revision) error { return errDiskFull }

func TestWhatTheStoreFailsToKeepIsNotPublished(t *testing.T) {
	f := newFixture(t)
	full := f.open(fullStore{f.store})

	_, err := asAdmin(full).Apply(t.Context(), request(setRules("shop", denyAll)))

	if !errors.Is(err, errDiskFull) {
		t.Errorf("got the error %v, want the store's", err)
	}
	wantEqual(t, "the revision", full.Revision(), 1)
	wantAllowed(t, asAdmin(full), "shop", "read", true)
}

func TestACancelledWriteCommitsNothingAndBlocksNoOther(t *testing.T) {
	f := newFixture(t)
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()

	// A write may notice before or after it takes its turn, by chance.
	for range 20 {
		_, err := f.admin().Apply(cancelled, request(setRules("shop", denyAll)))
		if !errors.Is(err, context.Canceled) {
			t.Fatalf("got the error %v, want context.Canceled", err)
		}
	}

	f.commit(rename("shop", "Shop"))
	f.wantRevision(2)
}

func TestARestartFindsWhatWasCommitted(t *testing.T) {
	f := newFixture(t)
	f.commit(setData("shop", "staff", `{"ana": [1, 2]}`), grantException("shop", "guard.export", nil), remove("vault"))

	restarted := asAdmin(f.replica())

	wantEqual(t, "the revision", restarted.SnapshotRevision(), 2)
	wantFiles(t, restarted, files(t, f.admin()))
	wantAllowed(t, restarted, "shop", "export", true)
	wantAllowed(t, restarted, "bank", "export", false)
}

func TestAReplicaCatchesUpBeforeItWrites(t *testing.T) {
	f := newFixture(t)
	replica := f.replica()
	f.commit(createSystem("mail", allowAll))

	result := apply(t, asAdmin(replica), request(rename("mail", "Mail")))

	wantAccepted(t, result)
	wantEqual(t, "the result's revision", *result.Revision, 3)
}

func TestAReplicaAwaitsOnlyWhatHasBeenCommitted(t *testing.T) {
	f := newFixture(t)
	replica := f.replica()
	f.commit(setRules("shop", denyAll))

	check(t, replica.AwaitRevision(t.Context(), 2))

	wantAllowed(t, asAdmin(replica), "shop", "read", false)
	wantCode(t, replica.AwaitRevision(t.Context(), 3), policies.Unavailable)
}

func folderRequest(files []folder.File, prune bool) workspace.Request {
	return workspace.Request{Steps: []workspace.Step{{Folder: &workspace.Folder{Files: files, Prune: prune}}}}
}

func TestAnExportedFolderRecreatesTheWorkspace(t *testing.T) {
	exported := files(t, newFixture(t).admin())
	f := newEmpty(t)

	wantAccepted(t, apply(t, f.admin(), folderRequest(exported, false)))

	wantFiles(t, f.admin(), exported)
	wantAllowed(t, f.admin(), "wiki", "export", true)
	wantAllowed(t, f.admin(), "shop", "export", false)
}

func TestAFolderDeletesWhatItLeavesOutOnlyIfAskedToPrune(t *testing.T) {
	f := newFixture(t)
	withoutBank := slices.DeleteFunc(files(t, f.admin()), func(file folder.File) bool { return strings.Contains(file.Path, "/bank/") })

	kept := apply(t, f.admin(), folderRequest(withoutBank, false))
	pruned := apply(t, f.admin(), folderRequest(withoutBank, true))

	wantAccepted(t, kept)
	wantList(t, "the changes without pruning", describe(kept.Changes))
	wantList(t, "the changes with pruning", describe(pruned.Changes), "DELETED bank")
}

func TestLabelsGivenAsValuesReplaceLabelsInRegoAndSaySo(t *testing.T) {
	f := newFixture(t)
	f.commit(policies.Change{ID: "wiki", Metadata: module("labels/labels.rego", `labels := {"tier": "gold"}`)})
	wantAllowed(t, f.admin(), "wiki", "export", false)

	result := f.commit(setLabel("wiki", "tier", "free"))

	wantAllowed(t, f.admin(), "wiki", "export", true)
	wantList(t, "the warnings", each(result.Warnings, func(p *policies.Problem) string { return p.Code }), "MODULE_REPLACED")
	modules, err := system(t, f.admin(), "wiki").MetadataModules()
	check(t, err)
	wantList(t, "the metadata modules", modules)
}

func TestAnOwnerDeletedEarlierInARequestIsNotSuggested(t *testing.T) {
	f := newFixture(t)
	result := apply(t, f.admin(), request(remove("bank"), setRules("bank", allowAll)))
	wantRefused(t, result, policies.NotFound)
	wantEqual(t, "whether it suggests a name", strings.Contains(result.Errors[0].Message, "did you mean"), false)
}
