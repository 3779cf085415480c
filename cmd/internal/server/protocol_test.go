package server_test

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"testing"

	"overrule/policies/citest"
)

func TestEverythingInTheSchemaIsDescribed(t *testing.T) {
	types := start(t).Query(`{ __schema { types { name description
		fields { name description args { name description } } inputFields { name description } enumValues { name description } } } }`)
	for _, each := range types.Get("__schema.types").Items() {
		if each.Get("name").String()[0] != '_' {
			each.Lacks(`"description":null`, `"description":""`)
		}
	}
}

func TestAutomaticPersistedQueries(t *testing.T) {
	s := start(t)
	const query = `{ revision }`
	extensions := fmt.Sprintf(`{"persistedQuery": {"version": 1, "sha256Hash": "%x"}}`, sha256.Sum256([]byte(query)))
	s.Post("/graphql", `{"extensions": `+extensions+`}`).JSON().Get("errors.0.message").Is(`"PersistedQueryNotFound"`)
	mismatched := s.Post("/graphql", `{"query": "{ viewer { name } }", "extensions": `+extensions+`}`).JSON()
	mismatched.Omits("data")
	mismatched.Get("errors.0.message").Has("hash does not match")
	s.Post("/graphql", `{"query": "`+query+`", "extensions": `+extensions+`}`).JSON().Is(`{"data": {"revision": 0}}`)
	s.Get("/graphql?extensions=" + url.QueryEscape(extensions)).JSON().Is(`{"data": {"revision": 0}}`)
	s.Get("/graphql?query=" + url.QueryEscape(`mutation { createSystem(input: {id: "x"}) { revision } }`)).Expect(405)
}

const authzenDefaults = `"subject": {"type": "user", "id": "ana"}, "action": {"name": "read"}, "resource": {"type": "doc", "id": "1"}`

func TestAuthZEN(t *testing.T) {
	s := start(t)
	files := guarded(denyIf(`input.resource == "secret"`) + "\n" + `enforce contains {"entz": {input}} if input.context.echo`)
	s.Apply(files)
	const single = "/systems/app/access/v1/evaluation"
	const batch = "/systems/app/access/v1/evaluations"
	answer := s.With("X-Request-ID", "r-1").Post(single, `{`+authzenDefaults+`, "unknown": 1}`).Expect(200)
	answer.JSON().Is(`{"decision": true}`)
	if answer.Header.Get("X-Request-ID") != "r-1" {
		t.Error("X-Request-ID was not echoed")
	}
	s.Post(single, `{"subject": {"type": "user", "id": "ana", "properties": {"a": 1}}, "action": {"name": "read", "properties": {"b": 2}},
		"resource": {"type": "doc", "id": "1", "properties": {"c": 9007199254740993}}, "context": {"echo": true}}`).JSON().Get("context.entz.0").Is(`{
		"subject": "ana", "subject-type": "user", "subject-attributes": {"a": 1}, "action": "read", "action-attributes": {"b": 2},
		"resource": "1", "resource-type": "doc", "resource-attributes": {"c": 9007199254740993}, "context": {"echo": true}}`)
	for _, body := range []string{`{}`, `[]`, `nonsense`, `{"subject": {"id": "ana"}, "action": {"name": "a"}, "resource": {"type": "t", "id": "1"}}`} {
		s.Post(single, body).Expect(400)
		s.Post(batch, body).Expect(400)
	}
	for range 20 { // the same mistake must always get the same answer
		s.Post(single, `{"subject": {}}`).Expect(400).JSON().Has("subject.id is required")
	}
	s.Post("/systems/nope/access/v1/evaluation", `{`+authzenDefaults+`}`).Expect(404)

	const items = `"evaluations": [{"resource": {"type": "doc", "id": "secret"}}, {}, {"resource": {"id": "no type"}}, {}]`
	for semantic, want := range map[string]string{"execute_all": `[false, true, false, true]`, "deny_on_first_deny": `[false]`, "permit_on_first_permit": `[false, true]`} {
		s.Post(batch, `{`+authzenDefaults+`, `+items+`, "options": {"evaluations_semantic": "`+semantic+`"}}`).JSON().Get("evaluations.*.decision").Is(want)
	}
	s.Post(batch, `{`+authzenDefaults+`, `+items+`}`).JSON().Get("evaluations.2.context.error.status").Is(`400`)
	s.Post(batch, `{`+authzenDefaults+`, "evaluations": []}`).JSON().Is(`{"decision": true}`)
	s.Post(batch, `{`+authzenDefaults+`, "options": {"evaluations_semantic": {}}}`).Expect(400)
	s.Get("/.well-known/authzen-configuration/systems/app").JSON().Is(fmt.Sprintf(
		`{"policy_decision_point": "%s/systems/app", "access_evaluation_endpoint": "%[1]s%s", "access_evaluations_endpoint": "%[1]s%[3]s",
		"search_subject_endpoint": "%[1]s%[4]s/subject", "search_resource_endpoint": "%[1]s%[4]s/resource", "search_action_endpoint": "%[1]s%[4]s/action"}`,
		s.URL, single, batch, "/systems/app/access/v1/search"))
}

const todoPolicy = `
people := {
	"CiRmZDA2": {"email": "rick@the-citadel.com", "roles": {"admin", "evil_genius"}},
	"CiRmZDE2": {"email": "morty@the-citadel.com", "roles": {"editor"}},
	"CiRmZDI2": {"email": "summer@the-smiths.com", "roles": {"editor"}},
	"CiRmZDM2": {"email": "beth@the-smiths.com", "roles": {"viewer"}},
	"CiRmZDQ2": {"email": "jerry@the-smiths.com", "roles": {"viewer"}},
}

person := people[substring(input.subject, 0, 8)]

edits if person.roles & {"editor", "admin", "evil_genius"} != set()

may contains action if some action in {"can_read_user", "can_read_todos"}

may contains "can_create_todo" if edits

may contains action if {
	edits
	input["resource-attributes"].ownerID == person.email
	some action in {"can_update_todo", "can_delete_todo"}
}

may contains "can_delete_todo" if "admin" in person.roles

may contains "can_update_todo" if "evil_genius" in person.roles

enforce contains {"allowed": true} if input.action in may
`

// The cases are the OpenID AuthZEN working group's interop data, which is not part of this repository.
func TestAuthZENInterop(t *testing.T) {
	text, err := os.ReadFile("../../../../shared/authzen/todo-decisions.json")
	citest.Need(t, err == nil, "../shared/authzen/todo-decisions.json beside the repository")
	var cases map[string][]struct{ Request, Expected json.RawMessage }
	if err := json.Unmarshal(text, &cases); err != nil {
		t.Fatal(err)
	}
	s := start(t)
	s.Apply(Files{"systems/todo/policy/todo.rego": todoPolicy})
	tried := 0
	for endpoint, field := range map[string]string{"evaluation": "decision", "evaluations": "evaluations"} {
		for _, c := range cases[endpoint] {
			s.Post("/systems/todo/access/v1/"+endpoint, string(c.Request)).Expect(200).JSON().Is(fmt.Sprintf(`{%q: %s}`, field, c.Expected))
			tried++
		}
	}
	if tried != 43 {
		t.Errorf("tried %d cases, not 43", tried)
	}
}
