package scim_test

import (
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"overrule/policies/sources/directory"
	"overrule/policies/sources/remote"
	"overrule/policies/sources/scim"
	"overrule/policies/sources/sourcetest"
)

// These servers are stand-ins for the ways in which providers stray from the RFC. The server's tests use a real one.

func model(t *testing.T, handler http.HandlerFunc, withoutGroups bool) (*directory.Listing, error) {
	address, _ := url.Parse(sourcetest.Serve(t, handler))
	service := scim.Service{
		Endpoint:  remote.Endpoint{URL: address, Timeout: time.Minute, MaxBytes: 1 << 20},
		Selection: directory.Selection{PageSize: 50, WithoutGroups: withoutGroups},
	}
	return service.Model(t.Context(), func() {})
}

// users are those from one place up to another, of 95.
func users(from, to int) string {
	var resources []string
	for i := from; i < min(to, 95); i++ {
		resources = append(resources, fmt.Sprintf(`{"id": %d, "userName": "u%[1]d"}`, i))
	}
	return `"Resources": [` + strings.Join(resources, ",") + `]`
}

func TestPagingGoesOnToTheEndOrFails(t *testing.T) {
	hasShifted := false
	for name, c := range map[string]struct {
		page func(at int, cursor string) string
		want string // an error, or "" for all 95
	}{
		"short pages": {page: func(at int, _ string) string {
			return `"totalResults": 95, "itemsPerPage": 50, ` + users(at, at+1+at%7)
		}},
		"all at once": {page: func(int, string) string { return `"totalResults": "95", ` + users(0, 95) }},
		"no total":    {page: func(at int, _ string) string { return users(at, at+20) }},
		"the page's own total": {page: func(at int, _ string) string {
			return fmt.Sprintf(`"totalresults": %d, %s`, min(20, 95-at), users(at, at+20))
		}},
		"a small page's own total": {page: func(at int, _ string) string {
			return fmt.Sprintf(`"totalResults": %d, %s`, min(2, 95-at), users(at, at+2))
		}},
		"a total that grows": {page: func(at int, _ string) string {
			return fmt.Sprintf(`"totalResults": %d, %s`, min(95, 90+at), users(at, at+20))
		}},
		"cursors": {page: func(_ int, cursor string) string {
			at, _ := strconv.Atoi(cursor)
			return users(at, at+20) + map[bool]string{true: fmt.Sprintf(`, "nextCursor": "%d"`, at+20)}[at+20 < 95]
		}},
		"one removed meanwhile": {page: func(at int, _ string) string {
			if at == 0 && !hasShifted {
				hasShifted = true
				return `"totalResults": 96, ` + users(-1, 19)
			}
			return `"totalResults": 95, ` + users(at, at+20)
		}},
		"startIndex ignored": {func(int, string) string { return `"totalResults": 95, ` + users(0, 20) }, "ignores startIndex"},
		"an early end":       {func(at int, _ string) string { return `"totalResults": 200, ` + users(at, at+20) }, "ends after 95 of its 200"},
		"an empty page": {func(at int, _ string) string {
			return map[bool]string{true: `"totalResults": 95, ` + users(0, 20), false: `"totalResults": 0`}[at == 0]
		}, "keeps changing"},
		"a page with no total": {func(at int, _ string) string {
			return map[bool]string{true: `"totalResults": 95, ` + users(0, 20), false: users(0, 0)}[at == 0]
		}, "ends after 20 of its 95"},
		"an error with a 200": {func(at int, _ string) string {
			return map[bool]string{true: users(0, 20), false: `"detail": "oops"`}[at == 0]
		}, "not a SCIM list"},
		"cut short": {func(int, string) string { return `"totalResults": 1, "Resources": [{"id": 1` }, "cut short"},
		"no id":     {func(int, string) string { return `"totalResults": 1, "Resources": [{"userName": "a"}]` }, "no id"},
		"endless":   {func(at int, _ string) string { return fmt.Sprintf(`"Resources": [{"id": %d, "x": "%09000d"}]`, at, 0) }, "maxBytes"},
	} {
		t.Run(name, func(t *testing.T) {
			listing, err := model(t, func(w http.ResponseWriter, r *http.Request) {
				start, _ := strconv.Atoi(r.FormValue("startIndex"))
				fmt.Fprint(w, "{"+c.page(start-1, r.FormValue("cursor"))+"}")
			}, true)
			switch {
			case c.want != "" && !strings.Contains(fmt.Sprint(err), c.want):
				t.Errorf("got %v", err)
			case c.want == "" && (err != nil || len(listing.Users) != 95 || listing.Users["u-1"] != nil || listing.Users["u19"] == nil):
				t.Errorf("got %v, and %v", err, listing)
			}
		})
	}
}

func TestTheModel(t *testing.T) {
	resources := map[string]string{
		"/Users": `{"id": "1", "UserName": "ana", "password": "x", "meta": {}, "z": 1.50, "urn:x:password": "x", "groups": [{"value": "3"}]},
			{"id": "2", "userName": "bo", "active": "True"}, {"id": "3", "userName": "cy", "active": "False"},
			{"id": "4", "userName": "bo", "active": false}, {"id": "5"},
			{"id": "7", "userName": "di", "active": ""}, {"id": "8", "userName": "ed", "active": null, "urn:x": {"Password": "x"}}`,
		"/Groups": `{"id": "1", "displayName": "outer", "members": [{"value": "2", "$ref": "https://a.test/v2/Groups/2"}]},
			{"id": "2", "displayName": "inner", "members": [{"value": "1", "type": "Group"}, {"value": "3", "type": "Group"}, {"value": "4"}, {"value": "5"}, {"value": "9"}]},
			{"id": "3", "displayName": "told by users", "members": null}, {"id": "6", "displayName": "plain", "members": [{"value": 2}, {"$ref": "Users/3"}]}`,
	}
	serve := func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, `{"totalResults": %d, "Resources": [%s]}`, strings.Count(resources[r.URL.Path], `"id"`), resources[r.URL.Path])
	}
	listing, err := model(t, serve, false)
	if err != nil {
		t.Fatal(err)
	}
	const want = `map[ana:{"UserName":"ana","z":1.50} bo:{"active":"True","userName":"bo"} ed:{"active":null,"urn:x":{},"userName":"ed"}] ` +
		`map[inner:{"users":["ana"]} outer:{"users":["ana"]} plain:{"users":["bo"]} told by users:{"users":["ana"]}] [users with no userName are left out: 1, such as "5"]`
	if got := fmt.Sprintf("%s %s %s", listing.Users, listing.Groups, listing.Warnings); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	resources["/Groups"] += `, {"id": "7", "displayName": "outer"}`
	if _, err := model(t, serve, false); !strings.Contains(fmt.Sprint(err), `two groups are named "outer", "1" and "7"`) {
		t.Errorf("got %v", err)
	}
}

func TestMembersThatAListLeavesOut(t *testing.T) {
	replies := map[string]string{
		"/Users":  `{"totalResults": 1, "Resources": [{"id": "1", "userName": "ana"}]}`,
		"/Groups": `{"totalResults": 1, "Resources": [{"id": "a b", "displayName": "blocked", "members": []}]}`,
	}
	serve := func(w http.ResponseWriter, r *http.Request) {
		if replies[r.URL.Path] == "" || r.FormValue("startIndex") > "1" {
			w.WriteHeader(http.StatusNotFound)
		}
		fmt.Fprint(w, replies[r.URL.Path])
	}
	want := func(parts ...string) {
		t.Helper()
		listing, err := model(t, serve, false)
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprintf("%s %s", listing.Groups, listing.Warnings)
		}
		for _, part := range parts {
			if !strings.Contains(got, part) {
				t.Errorf("got %s, want %s", got, part)
			}
		}
	}
	want(`blocked:{"users":[]}`, "no group has any")
	replies["/Groups/a b"] = `{"id": "a b", "members": [{"value": "1"}]}`
	want(`blocked:{"users":["ana"]}] []`)
	replies["/Groups/a b"] = `{"id": "a b", "members": {"value": "1"}}`
	replies["/Users"] = `{"totalResults": 2, "Resources": [{"id": "1", "userName": "ana"}, {"id": "2", "userName": "blocked"}]}`
	want(`blocked:{"users":["ana"]}`, `both named "blocked"`)
	replies["/Groups/a b"] = `{"id": "a b", "mem`
	want("cut short")
	replies["/Groups/a b"] = ""
	replies["/Users"] = `{"totalResults": 1, "Resources": [{"id": "1"}]}`
	want("none of the 1 users", "userKey")
}

func TestARefusalPastWhatMayBeTheEnd(t *testing.T) {
	for status, isTheEnd := range map[int]bool{400: true, 404: true, 416: true, 401: false, 403: false, 500: false} {
		_, err := model(t, func(w http.ResponseWriter, r *http.Request) {
			if r.FormValue("startIndex") != "1" {
				w.WriteHeader(status)
			}
			fmt.Fprint(w, `{"totalResults": 7, `+users(0, 7)+`}`)
		}, true)
		if (err == nil) != isTheEnd {
			t.Errorf("%d: got %v", status, err)
		}
	}
}
