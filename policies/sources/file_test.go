package sources

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"overrule/policies"
	"overrule/policies/sources/sourcetest"
)

func read(t *testing.T, text string) ([]*Definition, error) {
	t.Helper()
	return ReadFile(sourcetest.Write(t, filepath.Join(t.TempDir(), "sources.yaml"), text), new(policies.DefaultLimits()))
}

func TestAMistakeIsRefusedWithItsLineAndWithoutASecret(t *testing.T) {
	t.Setenv("TOKEN", "hush")
	t.Setenv("TWO_LINES", "hush\nhush")
	t.Setenv("EMPTY", "")
	const (
		into = "\n    into: {owner: shop, path: object}"
		http = "http: {url: \"https://a.test\"}"
		git  = "git: {url: \"https://a.test/p.git\"}"
		ldap = `ldap: {url: "ldap://a.test", base: "dc=a"`
	)
	// Each is the body of a source whose name is on line 2.
	for _, c := range []struct {
		body string
		line int
		want string
	}{
		{"every: 1m", 2, "exactly one of"},
		{git + "\n    " + http, 2, "exactly one of"},
		{http, 2, "needs into"},
		{git + into, 4, "into is not for git"},
		{http + into + "\n    system: shop", 5, "system is only for git"},
		{git + "\n    evry: 1m", 4, `did you mean "every"`},
		{git + "\n    every: 500ms", 4, "at least 1s"},
		{git + "\n    every: 60", 4, "such as 30s"},
		{git + "\n    every: 1m\n    Every: 2m", 5, "twice"},
		{git + "\n    timeout: soon", 4, "length of time"},
		{git + "\n    maxBytes: lots", 4, "a size"},
		{git + "\n    caFile: gone.pem", 4, "gone.pem"},
		{git + "\n    caFile: sources.yaml", 4, "no PEM certificate"},
		{git + "\n    roles: []", 4, "can change nothing"},
		{git + "\n    roles:", 4, "can change nothing"},
		{git + "\n    roles: [viewer]", 4, "can change nothing"},
		{git + "\n    roles: [ownr:shop]", 4, "no role"},
		{git + "\n    roles: [\"owner:\"]", 4, "nothing after its colon"},
		{git + "\n    roles: [\"owner:a\"]\n    system: b", 4, `cannot change "b"`},
		{git + "\n    system: a\n  other:\n    " + git + "\n    system: a", 7, "already the repository"},
		{git + "\n  it:\n    " + git, 4, "twice"},
		{"git:", 3, "needs a url"},
		{"git: https://a.test", 3, "expected keys"},
		{`git: {url: "git://hush@a.test/p"}`, 3, "not a URL"},
		{`git: {url: "http://a.test/p"}`, 3, "plain http"},
		{`git: {url: "https://a.test/p", branch: a, tag: b}`, 3, "not both"},
		{`git: {url: "https://a.test/p", path: ../up}`, 3, "within the repository"},
		{`git: {url: "https://a.test/p", keyFile: k}`, 3, "only for an ssh"},
		{`git: {url: "ssh://a.test/p", token: hush}`, 3, "only for an https"},
		{`git: {url: "git@a.test:p.git"}`, 3, "keyFile"},
		{`git: {url: "ssh://a.test/p", keyFile: sources.yaml}`, 3, "private key"},
		{`git: {url: "ssh://a.test/p", keyFile: "-----BEGIN hush"}`, 3, "name of a file"},
		{`git: {url: "https://me:hush/hush@a.test/p"}`, 3, "not a URL"},
		{`git: {url: "https://me:12/hush@a.test/p"}`, 3, "an @ after its host"},
		{`git: {url: "https://me:hush@a.test/p", token: hush}`, 3, "only one of"},
		{`git: {url: "https://a.test/p", token: "${MISSING}"}`, 3, "MISSING is not set"},
		{`git: {url: "https://a.test/p", token: "${EMPTY}"}`, 3, "EMPTY is not set"},
		{`git: {url: "https://a.test/p", token: "${TOKEN:-hush}"}`, 3, "${NAME}"},
		{`git: {url: "https://a.test/p", token: "${TWO_LINES}"}`, 3, "line end"},
		{`git: {url: "https://a.test/p", token: ${TOKEN}}`, 3, "needs quotes"},
		{`git: {url: "https://a.test/p", token:hush}`, 3, "space after a colon"},
		{`git: {url: "https://a.test/p", username: a, password: one,hush}`, 3, "quotes around"},
		{`git: {url: "https://a.test/p", token: *hush}`, 3, "needs quotes"},
		{"git:\n      url: https://a.test/p\n      token: “hush”", 5, "curly"},
		{"git:\n      url: https://a.test/p\n      token:", 5, "no value"},
		{"git:\n\turl: https://a.test/p", 4, "tab"},
		{`http: {url: "https://a.test", headers: {"Authorization: hush"}}` + into, 3, "name of a header"},
		{`http: {url: "https://a.test", password: hush}` + into, 3, "needs a username"},
		{http + "\n    into: {path: a}", 4, "needs an owner"},
		{http + "\n    into: {owner: a b}", 4, "not a valid id"},
		{http + "\n    into: {owner: a, path: object.users}", 4, `"object/users"`},
		{http + into + "\n    transform: openapi", 5, "whole name of a rule"},
		{http + into + "\n    transform: data.a[x]", 5, "whole name of a rule"},
		{http + into + "\n    transform: data.global.systemtypes[\"entitlements:1.0\"].library.transform.scim.v1.userz", 5, "v1.users"},
		{http + into + "\n  other:\n    " + ldap + "}" + into, 7, `"it" also writes at "object/users"`},
		{`scim: {url: "https://a.test/v2/Users"}` + into, 3, "base URL"},
		{`scim: {url: "https://a.test", pageSize: 0}` + into, 3, "whole number"},
		{`ldap: {url: "ldap://a.test"}` + into, 3, "needs a base"},
		{`ldap: {url: "ldap://a.test", base: example.com}` + into, 3, "not a DN"},
		{`ldap: {url: "ldap://a.test", base: dc=a,dc=com}` + into, 3, "quotes around"},
		{ldap + ", bindDN: me}" + into, 3, "bindDN and password"},
		{ldap + ", userFilter: people}" + into, 3, "not an LDAP filter"},
		{ldap + ", filter: (a=b)}" + into, 3, "input of a transform"},
		{ldap + ", attributes: [userPassword]}" + into, 3, "never read"},
	} {
		_, err := read(t, "sources:\n  it:\n    "+c.body+"\n")
		got := fmt.Sprint(err)
		if !strings.Contains(got, fmt.Sprintf("sources.yaml:%d:", c.line)) || !strings.Contains(got, c.want) || strings.Contains(got, "hush") {
			t.Errorf("%s\ngot %s\nwant line %d and %q", c.body, got, c.line, c.want)
		}
	}
	for text, want := range map[string]string{"": "no key sources", "source: {}": `did you mean "sources"`, "sources: [a]": "expected keys", "sources: {a b: {}}": "name must be"} {
		if _, err := read(t, text); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: got %v", text, err)
		}
	}
}

func TestAVariableStaysText(t *testing.T) {
	t.Setenv("TOKEN", `a", every: 5s, x: "${HOME} #`+"\n")
	text := "\ufeffsources:\r\n  b: &usual\r\n    http:\r\n      url: https://a.test\r\n      headers: {X-Key: '$${a}$b ${TOKEN}'}\r\n    into: {owner: shop, path: a~1b}\r\n" +
		"  a:\r\n    <<: *usual\r\n    into: {owner: shop, path: c}\r\n    max_bytes: 1KiB\r\n"
	definitions, err := read(t, text)
	if err != nil {
		t.Fatal(err)
	}
	a, b := definitions[0], definitions[1]
	if got := b.resource.Header.Get("X-Key"); got != `${a}$b a", every: 5s, x: "${HOME} #` || b.Every != time.Minute || b.Path[0] != "a/b" || a.endpoint.MaxBytes != 1024 {
		t.Errorf("got the header %q, in %+v and %+v", got, a, b)
	}
}

func TestTheManualsFilesAreRead(t *testing.T) {
	manual, err := os.ReadFile("../../docs/sources.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"GIT_TOKEN", "LDAP_PASSWORD", "SCIM_TOKEN", "SHOP_TOKEN"} {
		t.Setenv(name, "hush")
	}
	here := strings.NewReplacer("/run/secrets/shop", sourcetest.NewKey(t, "ed25519", ""), "/etc/ssh/ssh_known_hosts", os.DevNull)
	examples := regexp.MustCompile("(?s)\nsources:\n.*?\n```").FindAllString(string(manual), -1)
	for _, example := range examples {
		if _, err := read(t, here.Replace(strings.TrimSuffix(example, "```"))); err != nil {
			t.Errorf("%s\n%v", example, err)
		}
	}
	if len(examples) < 4 {
		t.Errorf("found only %d", len(examples))
	}
}

// The file is refused or understood, and a refusal never shows what a variable holds.
func FuzzSourcesFile(f *testing.F) {
	const secret = "Zq8-hush-7Yx"
	f.Setenv("TOKEN", secret)
	f.Add("sources:\n  a:\n    git: {url: \"https://a.test/p.git\", token: \"${TOKEN}\", branch: main}\n    roles: [\"owner:a\"]\n    system: a\n    every: 1m\n")
	f.Add("sources:\n  b:\n    ldap: {url: \"ldap://a.test\", base: dc=a, bindDN: x, password: \"${TOKEN}\", userFilter: (a=b)}\n    into: {owner: a, path: object}\n")
	f.Add("sources:\n  c:\n    http: {url: \"https://a.test?k=${TOKEN}\", headers: {A: \"${TOKEN}\"}}\n    transform: data.a.b\n    into: {owner: a, path: x}\n")
	dir := f.TempDir()
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(strings.ToLower(text), "file") {
			return // a setting of that kind would read whatever file it names
		}
		definitions, err := parse(text, dir, new(policies.DefaultLimits()))
		if err != nil && strings.Contains(err.Message, secret) && !strings.Contains(text, secret) {
			t.Fatalf("%q is refused with %v", text, err)
		}
		for _, definition := range definitions {
			if err == nil && (definition.Every < time.Second || definition.Name == "") {
				t.Fatalf("%q gives %+v", text, definition)
			}
		}
	})
}
