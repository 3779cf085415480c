package server_test

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"overrule/cmd/internal/apitest"
	"overrule/policies/citest"
)

const recordsPolicy = `package object

staff := [
	["alice", "manager", "Sales"], ["bob", "employee", "Legal"], ["carol", "contractor", "Legal"],
	["dan", "manager", "Finance"], ["erin", "employee", "Finance"], ["felix", "contractor", "Accounting"],
]

users[person[0]] := {"role": person[1], "department": person[2]} if some person in staff

department_of(n) := "Sales" if {
	n in {107, 110, 113}
} else := "Finance" if {
	n == 115
} else := "Accounting" if {
	n in {104, 106, 109, 111, 114, 118, 120}
} else := "Legal"

resources[format_int(n, 10)] := {"type": "record", "owner": staff[(n - 101) % 6][0], "department": department_of(n)} if some n in numbers.range(101, 120)

actions := ["view", "edit", "delete"]
`

const recordsRules = `user := data.object.users[input.subject]
record := data.object.resources[input.resource]
may contains action if { record.owner == input.subject; some action in data.object.actions }
may contains "view" if record.department == user.department
may contains "view" if user.role == "manager"
may contains "edit" if { user.role == "manager"; record.department == user.department }
enforce contains {"allowed": true} if input.action in may
`

func startRecords(t *testing.T) *running {
	s := start(t)
	s.Apply(Files{"systems/app/object/model.rego": recordsPolicy, appRules: recordsRules})
	return s
}

func (r *running) search(kind string, parts ...string) apitest.Answer {
	r.T.Helper()
	return r.Post("/systems/app/access/v1/search/"+kind, "{"+strings.Join(parts, ",")+"}")
}

// The cases are the OpenID AuthZEN working group's interop data, which is not part of this repository.
func TestAuthZENSearchInterop(t *testing.T) {
	s := startRecords(t)
	tried := 0
	for _, kind := range []string{"subject", "resource", "action"} {
		text, err := os.ReadFile("../../../../shared/authzen/search-" + kind + ".json")
		citest.Need(t, err == nil, "../shared/authzen/search-*.json beside the repository")
		var cases struct {
			Evaluation []struct{ Request, Expected json.RawMessage }
		}
		if err := json.Unmarshal(text, &cases); err != nil {
			t.Fatal(err)
		}
		for _, c := range cases.Evaluation {
			answer := s.Post("/systems/app/access/v1/search/"+kind, string(c.Request)).Expect(200).JSON()
			answer.Unordered().Is(apitest.Parse(t, c.Expected).Unordered().String())
			tried++
		}
	}
	if tried != 198 {
		t.Errorf("tried %d cases, not 198", tried)
	}
}

const (
	anyUser   = `"subject": {"type": "user"}`
	alice     = `"subject": {"type": "user", "id": "alice"}`
	viewing   = `"action": {"name": "view"}`
	anyRecord = `"resource": {"type": "record"}`
	record101 = `"resource": {"type": "record", "id": "101"}`
)

func TestASearchComesInPages(t *testing.T) {
	s := startRecords(t)
	whole := s.search("resource", alice, viewing, anyRecord, `"page": {}`).JSON()
	whole.Get("page").Is(`{"count": 20, "total": 20, "next_token": ""}`)
	var found []apitest.JSON
	var tokens []string
	for page := `"page": {"limit": 7, "token": ""}`; ; {
		answer := s.search("resource", alice, viewing, anyRecord, page).Expect(200).JSON()
		found = append(found, answer.Get("results").Items()...)
		token := answer.Get("page.next_token").String()
		if token == "" {
			break
		}
		tokens = append(tokens, `"token": `+quote(token))
		page = `"page": {` + tokens[len(tokens)-1] + `}`
	}
	if len(tokens) != 2 || fmt.Sprint(found) != fmt.Sprint(whole.Get("results").Items()) {
		t.Fatalf("got %s after %d tokens", found, len(tokens))
	}
	later := `"page": {` + tokens[0] + `}`
	s.search("resource", viewing, `"resource": {"id": "ignored", "type": "record"}`, alice, `"page": {"limit": 7, `+tokens[0]+`}`).Expect(200)
	for _, changed := range [][]string{
		{alice, `"action": {"name": "edit"}`, anyRecord, later}, {alice, viewing, anyRecord, later, `"context": {"a": 1}`},
		{alice, viewing, anyRecord, `"page": {"limit": 8, ` + tokens[0] + `}`},
	} {
		s.search("resource", changed...).Expect(400).JSON().Has("another search")
	}
	none := s.search("resource", alice, viewing, anyRecord, `"page": {"limit": 0}`).JSON()
	none.Get("results").Is("[]")
	s.search("resource", alice, viewing, anyRecord, `"page": {"token": `+quote(none.Get("page.next_token").String())+`}`).JSON().Get("page.count").Is("20")
}

func TestASearchThatIsWrongOrFindsNothing(t *testing.T) {
	s := startRecords(t)
	for why, search := range map[string][]string{
		"subject.type": {"subject", `"subject": {}`, viewing, record101}, "resource.id": {"subject", anyUser, viewing, anyRecord},
		"action.name": {"resource", alice, anyRecord}, "subject.id": {"action", anyUser, record101}, "resource.type": {"resource", alice, viewing},
		"page must": {"action", alice, record101, `"page": 1`}, "page.token": {"action", alice, record101, `"page": {"token": "e30"}`},
		"whole number": {"action", alice, record101, `"page": {"limit": 1.5}`}, "negative": {"action", alice, record101, `"page": {"limit": -1}`},
	} {
		s.search(search[0], search[1:]...).Expect(400).JSON().Has(why)
	}
	for _, search := range [][]string{
		{"subject", `"subject": {"type": "robot"}`, viewing, record101}, {"subject", anyUser, viewing, `"resource": {"type": "record", "id": "999"}`},
		{"subject", anyUser, viewing, `"resource": {"type": "ship", "id": "101"}`}, {"resource", alice, viewing, `"resource": {"type": "ship"}`},
		{"resource", `"subject": {"type": "group", "id": "alice"}`, viewing, anyRecord}, {"action", `"subject": {"type": "user", "id": "nobody"}`, record101},
	} {
		s.search(search[0], search[1:]...).Expect(200).JSON().Is(`{"results": []}`)
	}
	s.Post("/systems/gone/access/v1/search/action", "{}").Expect(404)
	s.Query(`{ decisions { totalCount } }`).Get("decisions.totalCount").Is("0")
}

func TestASearchAsksWhatAnEvaluationWould(t *testing.T) {
	s := start(t)
	s.Apply(with(office, Files{"systems/app/policy/more.rego": denyIf(`input["resource-attributes"].locked; input["subject-type"] == "user"`) + "\n" +
		`enforce contains {"denied": 1} if { input.context.broken; input.subject == "bo" }`}))
	const reading, thing = `"action": {"name": "read"}`, `"resource": {"type": "any", "id": "/a"}`
	for kind, want := range map[string]string{"user": `["ana", "bo"]`, "service_account": `["cron"]`, "group": `["staff"]`} {
		found := s.search("subject", `"subject": {"type": "`+kind+`"}`, reading, thing).JSON()
		found.Get("results.*.id").Is(want)
		found.Get("results.0.type").Is(quote(kind))
	}
	const bo = `"subject": {"type": "user", "id": "bo"}`
	s.search("resource", bo, reading, `"resource": {"type": "whatever"}`).JSON().Is(`{"results": [{"type": "whatever", "id": "/a"}, {"type": "whatever", "id": "/b/*"}]}`)
	s.search("action", bo, thing, `"context": {"approved": true}`).JSON().Is(`{"results": [{"name": "export"}, {"name": "read"}]}`)
	s.search("action", bo, `"resource": {"type": "any", "id": "/b/7"}`).JSON().Get("results.*.name").Is(`["read"]`)
	s.search("action", bo, `"resource": {"type": "any", "id": "/a", "properties": {"locked": true}}`).JSON().Is(`{"results": []}`)
	broken := s.search("subject", anyUser, reading, thing, `"context": {"broken": true}`).JSON()
	broken.Get("results.*.id").Is(`["ana"]`)
	broken.Get("context.error.message").Has("1 could not be decided")

	metadata := s.With("X-Request-ID", "r-1").Get("/.well-known/authzen-configuration/systems/app")
	if !slices.Equal(metadata.Header.Values("X-Request-ID"), []string{"r-1"}) {
		t.Errorf("got %v", metadata.Header)
	}
	for _, kind := range []string{"subject", "resource", "action"} {
		metadata.JSON().Get("search_" + kind + "_endpoint").Is(quote(s.URL + "/systems/app/access/v1/search/" + kind))
	}
}
