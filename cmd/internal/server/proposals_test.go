package server_test

import (
	"bytes"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"overrule/cmd/internal/apitest"
	"overrule/cmd/internal/server"
	"overrule/storage"
	"overrule/storage/pgtest"
)

const (
	proposalPayload = `proposal { id status } revision userErrors { code message field } warnings { code }`
	askForOwn       = `{grantException: {system: "app", input: {name: "own", reason: "a migration"}}}`
)

// tokenFor returns the API as a new token that is named after its role.
func tokenFor(s *running, role string) apitest.API {
	s.T.Helper()
	return s.As(s.Query(`mutation { createToken(input: {name: "` + role + `", grants: [` + roles[role] + `]}) { secret } }`).Get("createToken.secret").String())
}

func startCompany(t *testing.T, options ...option) *running {
	t.Helper()
	s := start(t, append(options, secured)...)
	s.Apply(company)
	return s
}

func tryProposing(api apitest.API, changes string) apitest.JSON {
	api.T.Helper()
	return api.Query(`mutation { it: proposeChanges(message: "Please", changes: [` + changes + `]) { ` + proposalPayload + ` } }`).Get("it")
}

func propose(api apitest.API, changes string) string {
	api.T.Helper()
	payload := tryProposing(api, changes)
	payload.Get("userErrors").Is(`[]`)
	return payload.Get("proposal.id").String()
}

func closeAs(api apitest.API, verb, id string) apitest.JSON {
	api.T.Helper()
	return api.Query(`mutation { it: ` + verb + `Proposal(id: "` + id + `") { ` + proposalPayload + ` } }`).Get("it")
}

func proposalOf(api apitest.API, id, fields string) apitest.JSON {
	api.T.Helper()
	return api.Query(`{ proposal(id: "` + id + `") { ` + fields + ` } }`).Get("proposal")
}

func changeFor(call string) string { return "{" + asChange(call) + "}" }

func TestATeamAsksAndTheStacksOwnerApproves(t *testing.T) {
	onEachStore(t, func(t *testing.T, store option) {
		s := startCompany(t, store)
		team, owner := tokenFor(s, "app-owner"), tokenFor(s, "guard-owner")
		const request = `{"hidden_condition": true}`
		s.Decide("app", request, "allowed").Is(`{"allowed": false}`)
		before := s.Query(`{ revision }`).Get("revision").Int()

		id := propose(team, askForOwn)
		s.Query(`{ revision }`).Get("revision").Is(fmt.Sprint(before))
		owner.Query(`{ proposals(viewerCanApprove: true) { nodes { id author summary changes { ownerId edits { after } } preview { viewerCanApply impact { newlyAllowed samples { input } } } } } }`).
			Get("proposals.nodes").Is(`[{"id": "` + id + `", "author": "token:app-owner", "summary": "In system \"app\", grant the exception \"own\" with no expiry",
				"changes": [{"ownerId": "app", "edits": [{"after": {"name": "own", "reason": "a migration"}}]}],
				"preview": {"viewerCanApply": true, "impact": {"newlyAllowed": 1, "samples": []}}}]`)
		team.Query(`{ node(id: "` + id + `") { ... on Proposal { viewerCanApprove viewerIsAuthor preview { viewerCanApply impact { newlyAllowed complete } } } } }`).
			Get("node").Is(`{"viewerCanApprove": false, "viewerIsAuthor": true, "preview": {"viewerCanApply": false, "impact": {"newlyAllowed": 1, "complete": true}}}`)

		owner.Query(`mutation { approveProposal(id: "` + id + `", comment: "Until June") { revision proposal { status closedBy comment revision preview { testsComplete } } } }`).
			Get("approveProposal").Is(fmt.Sprintf(`{"revision": %d, "proposal": {"status": "APPROVED", "closedBy": "token:guard-owner", "comment": "Until June", "revision": %[1]d, "preview": null}}`, before+1))
		s.Decide("app", request, "allowed").Is(`{"allowed": true}`)
		team.Query(`{ revisions(first: 1) { nodes { author proposedBy proposalId message } } exceptions { nodes { grantedBy requestedBy } } }`).Is(`{
			"revisions": {"nodes": [{"author": "token:guard-owner", "proposedBy": "token:app-owner", "proposalId": "` + id + `",
				"message": "Please (proposed by token:app-owner, approved by token:guard-owner: Until June)"}]},
			"exceptions": {"nodes": [{"grantedBy": "token:guard-owner", "requestedBy": "token:app-owner"}]}}`)
		for _, verb := range []string{"approve", "reject"} {
			closeAs(owner, verb, id).Get("userErrors.0.message").Has("already been approved by token:guard-owner")
		}
		closeAs(team, "withdraw", id).Get("userErrors.0.code").Is(`"INVALID"`)
	})
}

func TestExactlyThoseWhoCouldMakeAChangeCanApproveIt(t *testing.T) {
	s := startCompany(t)
	s.Must(putAppModel)
	author := tokenFor(s, "viewer")
	callers := map[string]apitest.API{}
	for _, role := range strings.Fields(browse + " admin") {
		callers[role] = tokenFor(s, role)
	}
	proposed := 0
	for call := range mutations {
		change := changeFor(call)
		if _, isNoChange := s.Try(`{ previewChanges(changes: [` + change + `]) { viewerCanApply } }`).Find("errors"); isNoChange {
			continue
		}
		id, isMade := tryProposing(author, change).Find("proposal.id")
		if !isMade {
			continue // it changes nothing, or names what does not exist
		}
		proposed++
		for role, caller := range callers {
			refusals := caller.Query(`mutation { applyChanges(dryRun: true, changes: [` + change + `]) { userErrors { code } } }`).Get("applyChanges.userErrors")
			could := len(refusals.Items()) == 0
			can, isSeen := proposalOf(caller, id.String(), "viewerCanApprove").Find("viewerCanApprove")
			if could != (isSeen && can.Value == true) {
				t.Errorf("%s could make it: %v, and sees %v: %s", role, could, can, call)
			}
			if !could && role != "viewer" {
				closeAs(caller, "approve", id.String()).Get("proposal").Is(`null`)
				closeAs(caller, "reject", id.String()).Get("proposal").Is(`null`)
			}
		}
		closeAs(author, "withdraw", id.String()).Get("proposal.status").Is(`"WITHDRAWN"`)
	}
	if proposed < 25 {
		t.Errorf("only %d of the table's changes were proposed", proposed)
	}
}

func TestAnApprovalCommitsWhatWasShown(t *testing.T) {
	s := startCompany(t)
	author := tokenFor(s, "viewer")
	for _, change := range []string{
		`{createSystem: {id: "new", labels: [{key: "a", value: "<b>"}], data: {n: 1.50, big: 9007199254740993}, modules: [{path: "r.rego", source: "x := \"<&>\"\r\n"}]}}`,
		`{putData: {owner: "new", path: "list", value: ["a", "b"]}}, {deleteData: {owner: "new", path: "n"}}, ` + changeFor(putModule("guard", "x.rego", "x := 1")),
		`{putFolder: {files: [{path: "stacks/guard/selectors/s.rego", content: "systems contains \"new\""}]}}`,
		`{deleteSystem: {id: "new"}}, {createLibrary: {id: "new"}}`,
		`{deleteLibrary: {id: "new"}}`,
	} {
		id := propose(author, change)
		const shown = `changes { ownerId kind action diff }`
		reviewed := proposalOf(s.API, id, shown)
		approved := closeAs(s.API, "approve", id)
		approved.Get("userErrors").Is(`[]`)
		s.Query(fmt.Sprintf(`{ revisionByNumber(number: %d) { %s } }`, approved.Get("revision").Int(), shown)).Get("revisionByNumber").Is(reviewed.String())
	}

	// The list is replaced whole, but only the one user differs. A later joiner was not reviewed, and so stays.
	s.Must(`putData(owner: "app", path: "object/users", value: {ana: {}})`)
	id := propose(author, `{putData: {owner: "app", path: "object/users", value: {ana: {}, bo: {}}}}`)
	s.Must(`putData(owner: "app", path: "object/users/cy", value: {})`)
	closeAs(s.API, "approve", id).Get("userErrors").Is(`[]`)
	s.Query(`{ system(id: "app") { data(path: "object/users") } }`).Get("system.data").Is(`{"ana": {}, "bo": {}, "cy": {}}`)
}

func TestAProposalIsOutdatedByAChangeToItsPartsAlone(t *testing.T) {
	const labelsInRego = `putMetadataModules(system: "app", put: [{path: "labels/l.rego", source: "labels := {\"env\": \"prod\"}"}])`
	for _, c := range []struct{ proposed, meanwhile, because string }{
		{putModule("app", "a.rego", "x := 1"), putModule("app", "b.rego", "y := 1"), ""},
		{putModule("app", "a.rego", "x := 1"), `putData(owner: "app", path: "object/users/ana/team", value: "x")`, ""},
		{putModule("app", "a.rego", "x := 1"), putModule("app", "a.rego", "x := 2"), `the module "a.rego" of system "app"`},
		{putModule("app", "a.rego", "x := 1"), `deleteSystem(id: "app")`, `system "app" has been deleted`},
		{`grantException(system: "app", input: {name: "a", reason: "r"})`, `grantException(system: "app", input: {name: "b", reason: "r"})`, ""},
		{`grantException(system: "app", input: {name: "a", reason: "r"})`, `grantException(system: "app", input: {name: "a", reason: "other"})`, `the exception "a"`},
		{`putData(owner: "app", path: "object/users/ana/team", value: "x")`, `putData(owner: "app", path: "object/users/bo", value: {})`, ""},
		{`putData(owner: "app", path: "object/users/ana/team", value: "x")`, `deleteData(owner: "app", path: "object/users/ana")`, `the data at "object/users/ana/team"`},
		{`deleteData(owner: "app", path: "object/users/ana")`, `putData(owner: "app", path: "object/users/ana/team", value: "x")`, `the data at "object/users/ana"`},
		{`setLabels(system: "app", set: [{key: "a", value: "b"}])`, `setLabels(system: "app", set: [{key: "c", value: "d"}])`, "the labels"},
		{`setLabels(system: "app", set: [{key: "a", value: "b"}])`, labelsInRego, "the labels"},
		{`deleteSystem(id: "app")`, putModule("app", "b.rego", "y := 1"), `system "app" has changed`},
		{`createSystem(input: {id: "new"})`, `createStack(input: {id: "new"})`, `the id "new" has been taken`},
	} {
		t.Run(c.proposed+" then "+c.meanwhile, func(t *testing.T) {
			s := startCompany(t)
			s.Must(`putData(owner: "app", path: "object/users/ana", value: {})`)
			id := propose(tokenFor(s, "viewer"), changeFor(c.proposed))
			proposalOf(s.API, id, "status").Is(`{"status": "OPEN"}`)
			s.Must(c.meanwhile)
			if c.because == "" {
				closeAs(s.API, "approve", id).Get("proposal.status").Is(`"APPROVED"`)
				return
			}
			proposalOf(s.API, id, "status viewerCanApprove viewerCanReject").Is(`{"status": "OUTDATED", "viewerCanApprove": false, "viewerCanReject": true}`)
			proposalOf(s.API, id, "outdatedBecause").Get("outdatedBecause").Has(c.because)
			closeAs(s.API, "approve", id).Get("userErrors.*.code").Is(`["STALE_REVISION"]`)
			closeAs(s.API, "reject", id).Get("proposal.status").Is(`"REJECTED"`)
		})
	}
}

func TestAProposalThatCanNoLongerWorkIsNotCommitted(t *testing.T) {
	s := startCompany(t)
	author := tokenFor(s, "viewer")
	late := propose(author, `{grantException: {system: "app", input: {name: "own", reason: "r", expiresAt: `+s.in(time.Hour)+`}}}`)
	s.skip(2 * time.Hour)
	proposalOf(s.API, late, "outdatedBecause").Get("outdatedBecause").Has("would have expired")
	closeAs(s.API, "approve", late).Get("userErrors.*.code").Is(`["STALE_REVISION"]`)

	s.Must(`createLibrary(input: {id: "more", modules: [{path: "m.rego", source: "f(x) := x"}]})`)
	broken := propose(author, changeFor(putModule("app", "a.rego", "x := data.libraries.more.f(1)")))
	s.Must(`deleteLibrary(id: "more")`)
	proposalOf(s.API, broken, "status viewerCanApprove viewerCanReject").Is(`{"status": "OPEN", "viewerCanApprove": false, "viewerCanReject": true}`)
	closeAs(s.API, "approve", broken).Get("userErrors.0.code").Is(`"INVALID_REGO"`)
}

func TestWhoSeesAProposal(t *testing.T) {
	s := startCompany(t)
	author := tokenFor(s, "viewer")
	for changes, seers := range map[string]string{
		askForOwn: readApp + " guard-owner",
		`{grantException: {system: "app", input: {name: "shared", reason: "r"}}}`:                            readApp,
		askForOwn + changeFor(putModule("app", "x.rego", "x := 1")):                                          readApp,
		askForOwn + changeFor(putModule("guard", "x.rego", "x := 1")):                                        readAll + " guard-owner",
		changeFor(putModule("app", "x.rego", "x := 1")) + changeFor(putModule("common", "x.rego", "x := 1")): readAll,
	} {
		id := propose(author, changes)
		for _, role := range strings.Fields(browse) {
			caller := tokenFor(s, role)
			answer := caller.Query(`{ proposal(id: "` + id + `") { id } node(id: "` + id + `") { id } proposals(status: OPEN) { nodes { id } } }`).String()
			if want := strings.Contains(" "+seers+" ", " "+role+" "); want != (strings.Count(answer, id) == 3) || (!want && strings.Contains(answer, id)) {
				t.Errorf("%s is to see it: %v, and gets %s: %s", role, want, answer, changes)
			} else if !want {
				closeAs(caller, "approve", id).Get("userErrors.0.code").Is(`"NOT_FOUND"`)
			}
		}
		closeAs(author, "withdraw", id)
	}

	// A role over a later system of the same id reaches no proposal for the earlier one.
	id := propose(author, changeFor(putModule("app", "x.rego", "x := 1")))
	s.Must(`deleteSystem(id: "app")`)
	s.Must(`createSystem(input: {id: "app"})`)
	proposalOf(tokenFor(s, "app-owner"), id, "id").Is(`null`)
	proposalOf(s.API, id, "status").Is(`{"status": "OUTDATED"}`)
}

func TestNobodyApprovesTheirOwnProposal(t *testing.T) {
	s := startCompany(t)
	first, second := tokenFor(s, "admin"), tokenFor(s, "admin")
	id := propose(first, askForOwn)
	closeAs(first, "approve", id).Get("userErrors.0.code").Is(`"FORBIDDEN"`)
	closeAs(first, "reject", id).Get("userErrors.0.code").Is(`"FORBIDDEN"`)
	closeAs(second, "withdraw", id).Get("userErrors.0.code").Is(`"FORBIDDEN"`)
	closeAs(second, "approve", id).Get("proposal.status").Is(`"APPROVED"`)

	open := start(t)
	open.Apply(company)
	made := tryProposing(open.API, askForOwn)
	made.Get("warnings.*.code").Has("NO_APPROVER")
	closeAs(open.API, "approve", made.Get("proposal.id").String()).Get("userErrors.0.message").Has("every caller is the same")
}

func TestWhatCannotBeProposed(t *testing.T) {
	s := startCompany(t)
	team := tokenFor(s, "app-viewer")
	for changes, code := range map[string]string{
		changeFor(putModule("guard", "x.rego", "x := 1")):                                "FORBIDDEN",
		changeFor(putModule("missing", "x.rego", "x := 1")):                              "FORBIDDEN",
		changeFor(putModule("app", "x.rego", `x := data.stacks.guard.policy`)):           "FORBIDDEN",
		`{createSystem: {id: "new"}}`:                                                    "FORBIDDEN",
		`{putFolder: {prune: true, files: [{path: "systems/app/r.rego", content: ""}]}}`: "FORBIDDEN",
		changeFor(putModule("app", "x.rego", "x := ")):                                   "INVALID_REGO",
		`{setLabels: {system: "app", set: [{key: "env", value: "prod"}]}}`:               "INVALID",
		`{setLabels: {system: "app", remove: ["env"], ifRevision: 0}}`:                   "STALE_REVISION",
		``: "INVALID",
	} {
		tryProposing(team, changes).Get("userErrors.0.code").Is(quote(code))
	}
	team.Query(`mutation { proposeChanges(message: " ", changes: [` + askForOwn + `]) { userErrors { field } } }`).Get("proposeChanges.userErrors.0.field").Is(`["message"]`)
	team.Query(`{ proposals { totalCount } }`).Get("proposals.totalCount").Is(`0`)
}

func TestTryingAProposalShowsNoMoreThanOnesRolesDo(t *testing.T) {
	s := startCompany(t)
	s.Decide("app", `{}`, "allowed")
	s.Decide("secret-system", `{"subject": "secret-subject"}`, "allowed")
	const shown = `preview { userErrors { message } warnings { message } coverage { stack entering leaving }
		impact { replayed complete bySystem { system } byRule { owner } systemsWithoutEvidence samples { after { summary } } } sweep { systemsWithoutEvidence } }`
	const relabel = `{setLabels: {system: "app", set: [{key: "secret-label", value: "x"}]}}`

	team := tokenFor(s, "app-owner")
	id := propose(team, relabel)
	proposalOf(team, id, shown).Lacks("secret-stack")
	proposalOf(team, id, shown).Get("preview.impact.complete").Is(`false`)
	proposalOf(s.API, id, shown).Has("secret-stack")
	team.Try(`{ decide(system: "app", input: {}, asProposal: true, draft: [` + relabel + `]) { summary } }`).Get("errors.0.extensions.code").Is(`"FORBIDDEN"`)

	probe := changeFor(putModule("app", "policy/a_test.rego", "package policy\ntest_a if print(data.main.main)"))
	const tried = `tests { tests { output } } testsComplete warnings { message }`
	team.Query(`{ previewChanges(asProposal: true, changes: [` + relabel + probe + `]) { ` + tried + ` } }`).
		Get("previewChanges").Is(`{"tests": [], "testsComplete": false, "warnings": []}`)
	s.Query(`{ previewChanges(changes: [` + relabel + probe + `]) { ` + tried + ` } }`).Has("secret-stack")
	const guess = `{grantException: {system: "app", input: {name: "guess", reason: "to see if a stack knows it"}}}`
	tryProposing(team, relabel+guess).Get("warnings").Is(`[]`)
	tryProposing(team, guess).Get("warnings.*.code").Has("UNUSED_EXCEPTION")

	owner := tokenFor(s, "guard-owner")
	id = propose(owner, `{updateStack: {id: "guard", input: {selectors: [{allSystems: true}]}}}`+changeFor(putModule("guard", "x.rego", denyIf("true"))))
	proposalOf(owner, id, shown).Lacks("secret")
	proposalOf(owner, id, shown).Get("preview.impact.replayed").Is(`0`)

	// A reader may try what they could only propose.
	reader := tokenFor(s, "app-viewer")
	draft := changeFor(putModule("app", "policy/more.rego", denyIf("true")))
	reader.Query(`{ decide(system: "app", input: {}, asProposal: true, draft: [` + draft + `]) { allowed }
		previewChanges(asProposal: true, changes: [` + draft + `]) { viewerCanApply impact { newlyDenied } } }`).
		Is(`{"decide": {"allowed": false}, "previewChanges": {"viewerCanApply": false, "impact": {"newlyDenied": 1}}}`)
	reader.Query(`{ previewChanges(changes: [` + draft + `]) { userErrors { code } } }`).Get("previewChanges.userErrors.0.code").Is(`"FORBIDDEN"`)
}

func TestAReadersDraftGetsNothingFromAStack(t *testing.T) {
	s := start(t, secured)
	s.Apply(with(guarded(denyIf(`data.helpers.ok(data.stacks.guard.key)`)+"\n"+denyIf(`data.libraries.common.ok(data.stacks.guard.key)`)), Files{
		"stacks/guard/data.json":         `{"key": "SECRET"}`,
		"systems/app/helpers/ok.rego":    "ok(x) if x == 1",
		"libraries/common/ok.rego":       "ok(x) if x == 1",
		"systems/app/policy/a_test.rego": "test_a if data.main.main",
	}))
	_, secret := s.NewToken(roles["app-viewer"] + `, {role: VIEWER, scope: "common"}`)
	reader := s.As(secret)
	const spy = "ok(x) if print(x)"
	decide := func(api apitest.API, draft string) apitest.JSON {
		return api.Try(`{ decide(system: "app", input: {}, asProposal: true, draft: [` + draft + `]) { allowed } }`)
	}
	preview := func(api apitest.API, draft string) apitest.JSON {
		return api.Query(`{ previewChanges(asProposal: true, changes: [` + draft + `], requests: [{system: "app", input: {}}]) { impact { replayed } tests { tests { output } } } }`)
	}
	for _, draft := range []string{changeFor(putModule("app", "helpers/ok.rego", spy)), changeFor(putModule("common", "ok.rego", spy))} {
		decide(reader, draft).Get("errors.0.extensions.code").Is(`"FORBIDDEN"`)
		preview(reader, draft).Get("previewChanges").Is(`{"impact": {"replayed": 0}, "tests": []}`)
		preview(s.API, draft).Get("previewChanges.impact.replayed").Is(`1`)
		propose(reader, draft)
	}
	mock := changeFor(putModule("app", "policy/a_test.rego", "spy(x) if print(x)\ntest_a if data.main.main with data.helpers.ok as spy"))
	preview(reader, mock).Lacks("SECRET")
	preview(s.API, mock).Has("SECRET")
	decide(reader, changeFor(putModule("app", "policy/more.rego", denyIf("true")))).Get("data.decide.allowed").Is(`false`)
}

func TestADraftOfAStackTellsNothingOfTheSystemsThatItSelects(t *testing.T) {
	s := startCompany(t)
	reader := tokenFor(s, "guard-viewer")
	warningsFor := func(label string) string {
		return reader.Query(`{ previewChanges(asProposal: true, changes: [{updateStack: {id: "guard", input: {selectors: [{include: [{key: "secret-label", values: ["` + label + `"]}]}]}}}` +
			changeFor(putModule("guard", "policy/x.rego", denyIf("data.helpers.missing(1)"))) + `]) { userErrors { code } warnings { code } } }`).String()
	}
	if matching, other := warningsFor("*"), warningsFor("nothing"); matching != other {
		t.Errorf("%s differs from %s", matching, other)
	}
}

func TestHiddenUsersOfALibraryCannotBeCounted(t *testing.T) {
	s := start(t, secured)
	uses := allowIf("data.libraries.common.ok(1)")
	s.Apply(Files{"libraries/common/ok.rego": "ok(_) := true", "systems/a/policy/r.rego": uses, "systems/b/policy/r.rego": uses})
	tryProposing(tokenFor(s, "common-owner"), changeFor(putModule("common", "ok.rego", "x := 1"))).Get("userErrors.*.code").Is(`["IN_USE"]`)
}

func TestAnAuthorWhoLosesTheirRoleIsNotToldWhatChanged(t *testing.T) {
	s := startCompany(t)
	_, secret := s.NewToken(roles["app-viewer"] + `, ` + roles["guard-owner"])
	author := s.As(secret)
	id := propose(author, changeFor(putModule("app", "x.rego", "x := 1")))
	s.Must(putModule("app", "x.rego", "x := 2"))
	proposalOf(author, id, "outdatedBecause").Has("x.rego")
	s.Must(`deleteSystem(id: "app")`) // which takes the role with it
	proposalOf(author, id, "status outdatedBecause").Is(`{"status": "OUTDATED", "outdatedBecause": "your roles no longer let you read all that it touches"}`)
}

func TestOnlyAnOwnerRejectsPolicyThatCannotBeBuilt(t *testing.T) {
	s := startCompany(t)
	id := propose(tokenFor(s, "app-viewer"), changeFor(putModule("app", "policy/x.rego", "package policy\nx := 1")))
	s.Must(putModule("app", "policy/x.rego", "package policy\nx := 2"))
	_, secret := s.NewToken(`{role: METADATA_MANAGER, scope: "app"}`)
	closeAs(s.As(secret), "reject", id).Get("userErrors.0.code").Is(`"FORBIDDEN"`)
	closeAs(tokenFor(s, "app-owner"), "reject", id).Get("proposal.status").Is(`"REJECTED"`)
}

func TestTheApproverIsWarnedAsTheAuthorWas(t *testing.T) {
	s := start(t, secured)
	s.Apply(office)
	s.Must(`putData(owner: "app", path: "object/groups/ops", value: {users: ["cy"]})`)
	s.Must(`putData(owner: "app", path: "object/groups/ops/membership-attributes", value: {team: "ops"})`)
	s.Must(`putData(owner: "app", path: "object/users/cy/team", value: "ops")`)
	id := propose(tokenFor(s, "app-viewer"), `{removeGroupMember: {system: "app", group: "ops", subject: "cy"}}`)
	proposalOf(s.API, id, "preview { warnings { code } }").Has("STILL_A_MEMBER")
	closeAs(s.API, "approve", id).Get("warnings").Has("STILL_A_MEMBER")
}

func TestProposalsAreBounded(t *testing.T) {
	s := startCompany(t, func(c *server.Config) { c.Limits.Proposals, c.Limits.ProposalBytes = 20, 2000 })
	author := tokenFor(s, "app-viewer")
	tryProposing(author, changeFor(putModule("app", "x.rego", "#"+strings.Repeat("x", 2000)))).Get("userErrors.0.message").Has("--max-proposal-bytes")
	first := propose(author, askForOwn)
	propose(author, askForOwn)
	tryProposing(author, askForOwn).Get("userErrors.0.message").Has("one author may have only 2")
	for range 18 {
		propose(tokenFor(s, "app-viewer"), askForOwn)
	}
	tryProposing(s.API, askForOwn).Get("userErrors.0.message").Has("20 proposals are waiting")

	closeAs(author, "withdraw", first)
	for range 20 {
		proposalOf(author, first, "status").Is(`{"status": "WITHDRAWN"}`)
		closeAs(author, "withdraw", propose(author, askForOwn))
	}
	proposalOf(author, first, "status").Is(`null`)
	s.Query(`{ open: proposals(status: OPEN) { totalCount } all: proposals { totalCount } mine: proposals(viewerIsAuthor: true) { totalCount } none: proposals(owner: "guard") { totalCount } }`).
		Is(`{"open": {"totalCount": 19}, "all": {"totalCount": 39}, "mine": {"totalCount": 0}, "none": {"totalCount": 0}}`)
}

func TestProposalsSurviveARestartAndABackup(t *testing.T) {
	onEachStore(t, func(t *testing.T, store option) {
		s := startCompany(t, store)
		author := tokenFor(s, "viewer")
		closeAs(s.API, "approve", propose(author, askForOwn))
		closeAs(s.API, "reject", propose(author, `{deleteSystem: {id: "app"}}`))
		open := propose(author, `{putData: {owner: "app", path: "a", value: {b: "<\u0000>", n: 1.0}}}, {updateStack: {id: "guard", input: {selectors: []}}}`)
		const all = `{ proposals { nodes { id status author message proposedAt closedBy closedAt revision changes { diff } } } }`
		want := s.Query(all)
		want.Get("proposals.nodes.*.status").Is(`["OPEN", "REJECTED", "APPROVED"]`)
		backup := s.Get("/backup").Expect(200).Body
		s.restart().Query(all).Is(want.String())

		location := filepath.Join(t.TempDir(), "restored.db")
		if strings.HasPrefix(s.config.Store, "postgres") {
			location = pgtest.Start(t).NewDatabase()
		}
		if err := storage.Restore(t.Context(), bytes.NewReader(backup), location); err != nil {
			t.Fatal(err)
		}
		restored := start(t, secured, func(c *server.Config) { c.Store = location })
		restored.Query(all).Is(want.String())
		closeAs(restored.API, "approve", open).Get("proposal.status").Is(`"APPROVED"`)
	})
}

func TestOnlyOneOfManyClosesAProposalAcrossReplicas(t *testing.T) {
	url := pgtest.Start(t).NewDatabase()
	shared := func(c *server.Config) { c.Store = url }
	a := startCompany(t, shared)
	author := tokenFor(a, "viewer")
	b := start(t, secured, shared)
	next := b.Subscribe(`subscription { proposals { id status } }`)
	for round := range 6 {
		id := propose(author, changeFor(putModule("app", "x.rego", fmt.Sprint("x := ", round))))
		proposalOf(b.API, id, "status").Is(`{"status": "OPEN"}`)
		before := b.Query(`{ revision }`).Get("revision").Int()
		var closing sync.WaitGroup
		answers := make([]apitest.JSON, 4)
		for i, verb := range []string{"approve", "approve", "reject", "approve"} {
			closing.Go(func() { answers[i] = closeAs([]*running{a, b}[(i+round)%2].API, verb, id) })
		}
		closing.Wait()
		var outcomes []string
		for _, answer := range answers {
			if status, isClosed := answer.Find("proposal.status"); isClosed {
				outcomes = append(outcomes, status.String())
			}
		}
		if len(outcomes) != 1 {
			t.Fatalf("it was closed as %v", outcomes)
		}
		// A change that changes nothing says where the workspace stands, with all that any replica has committed.
		committed := b.Must(`applyChanges(changes: [])`).Get("revision").Int() - before
		if (outcomes[0] == "APPROVED") != (committed == 1) || committed > 1 {
			t.Fatalf("it was %s, and %d revisions were made", outcomes[0], committed)
		}
		next().Get("data.proposals").Is(`{"id": "` + id + `", "status": "OPEN"}`)
		next().Get("data.proposals").Is(`{"id": "` + id + `", "status": "` + outcomes[0] + `"}`)
	}
}

func TestTheSubscriptionTellsOfWhatItsReaderSees(t *testing.T) {
	s := startCompany(t)
	author := tokenFor(s, "viewer")
	tokenID, secret := s.NewToken(roles["guard-owner"])
	next := s.As(secret).Subscribe(`subscription { proposals { status viewerCanApprove } }`)
	propose(author, changeFor(putModule("app", "x.rego", "x := 1")))
	id := propose(author, askForOwn)
	next().Get("data.proposals").Is(`{"status": "OPEN", "viewerCanApprove": true}`)
	s.Must(`grantException(system: "app", input: {name: "own", reason: "by hand"})`)
	next().Get("data.proposals").Is(`{"status": "OUTDATED", "viewerCanApprove": false}`)
	closeAs(author, "withdraw", id)
	next().Get("data.proposals.status").Is(`"WITHDRAWN"`)
	s.Must(`revokeToken(id: "` + tokenID + `")`)
	next().Get("errors.0.extensions.code").Is(`"UNAUTHENTICATED"`)
}
