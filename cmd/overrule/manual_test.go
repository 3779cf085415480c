package main

import (
	"crypto/rand"
	"crypto/rsa"
	"fmt"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/coreos/go-oidc/v3/oidc/oidctest"

	"overrule/cmd/internal/manualtest"
	"overrule/policies/sources/sourcetest"
	"overrule/storage/pgtest"
)

const (
	openDemo    = "overrule serve --demo\n"
	securedDemo = "export OVERRULE_ADMIN_TOKEN=an-administrator OVERRULE_TOKEN=an-administrator\n" + openDemo
)

func after(commands string) func(*testing.T, *manualtest.Shell, string) {
	return func(_ *testing.T, shell *manualtest.Shell, _ string) { shell.Must(commands) }
}

// settings give each page what it takes for granted. A page that is not here starts with nothing.
var settings = map[string]func(t *testing.T, shell *manualtest.Shell, page string){
	"api.md": after(openDemo), "debugging.md": after(openDemo), "protocols.md": after(openDemo), "tests.md": after(openDemo),
	"tools.md": after(openDemo), "transforms.md": after(openDemo), "upgrading.md": after(openDemo),
	"access.md":  after(openDemo + "overrule export policy"),
	"folders.md": after(openDemo + `overrule export all && mkdir -p team/systems shared && mv all/systems/partner-management team/systems && mv all/libraries shared`),
	"proposals.md": after(securedDemo + `OWNER_TOKEN=$(overrule tokens create security --role owner:production)
		OVERRULE_TOKEN=$(overrule tokens create portal --role owner:employee-portal)`),
	"migrating.md": after(`mkdir -p payments/policy workspace/global/people
		echo 'enforce[d] { data.global.people.staff[input.subject]; d := {"allowed": true} }' > payments/policy/rules.rego
		printf 'package global.people\nstaff := {"ana"}' > workspace/global/people/people.rego` + "\noverrule serve"),
	"agents.md": func(t *testing.T, shell *manualtest.Shell, _ string) {
		needOPA(t)
		shell.StandIns = append(shell.StandIns, "opa run", "opa run --skip-version-check")
		shell.Must(securedDemo)
	},
	"replicas.md": func(t *testing.T, shell *manualtest.Shell, _ string) {
		shell.StandIns = append(shell.StandIns, "postgres://overrule@db.example.com/overrule", "'"+pgtest.Start(t).NewDatabase()+"'")
	},
	"operation.md": func(t *testing.T, shell *manualtest.Shell, _ string) {
		writeCertificate(t, filepath.Join(shell.Dir, "cert.pem"), filepath.Join(shell.Dir, "key.pem"))
		shell.StandIns = append(shell.StandIns, "/var/lib/overrule/", "", "overrule backup", "SSL_CERT_FILE=cert.pem OVERRULE_SERVER=https://$OVERRULE_SERVER OVERRULE_TOKEN=$OVERRULE_ADMIN_TOKEN overrule backup")
	},
	"oidc.md":    withIdentityProvider,
	"sources.md": withRepositoryAndDirectory,
}

func withIdentityProvider(t *testing.T, shell *manualtest.Shell, _ string) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		t.Fatal(err)
	}
	provider := &oidctest.Server{PublicKeys: []oidctest.PublicKey{{PublicKey: key.Public(), KeyID: "k", Algorithm: oidc.RS256}}}
	issuer := httptest.NewServer(provider)
	t.Cleanup(issuer.Close)
	provider.SetIssuer(issuer.URL)
	shell.StandIns = append(shell.StandIns, "https://id.example.com", issuer.URL)
	claims := fmt.Sprintf(`{"iss": %q, "aud": "overrule", "sub": "ana", "groups": ["security"], "exp": %d}`, issuer.URL, time.Now().Add(time.Hour).Unix())
	shell.Must("JWT=" + oidctest.SignIDToken(key, "k", oidc.RS256, claims))
}

// sourcesOfTheManual serves the files of its page on sources, and changes only where the servers are.
func sourcesOfTheManual(t *testing.T, page string) (file string, policy map[string]string, repository *sourcetest.Repository, people *sourcetest.Slapd) {
	policy = map[string]string{}
	for _, block := range regexp.MustCompile("(?s)```(?:rego|yaml)\n# (\\S+)\n(.*?)```").FindAllStringSubmatch(page, -1) {
		policy[block[1]] = block[2]
	}
	repository = sourcetest.NewRepository(t)
	gitURL, ca := sourcetest.ServeTLS(t, repository.Handler("a-token"))
	people = sourcetest.StartSlapd(t, "500", sourcetest.Person("ana")+sourcetest.Person("bo")+sourcetest.Group("staff", sourcetest.PersonDN("ana"), sourcetest.PersonDN("bo")))
	file = sourcesFile(t, strings.NewReplacer("https://git.example.com", gitURL, "ldaps://ldap.example.com", people.TLSURL, "dc=example,dc=com", sourcetest.Base,
		"every: 10s", "every: 1s\n    caFile: "+ca, "${GIT_TOKEN}", "a-token", "${LDAP_PASSWORD}", sourcetest.ReaderPassword).Replace(policy["sources.yaml"]))
	delete(policy, "sources.yaml")
	repository.Push("Add the shop", policy)
	return file, policy, repository, people
}

func withRepositoryAndDirectory(t *testing.T, shell *manualtest.Shell, page string) {
	file, policy, _, _ := sourcesOfTheManual(t, page)
	shell.Must("mkdir -p policy/systems/shop/policy policy/systems/shop/object && cp " + file + " sources.yaml")
	for path, content := range policy {
		write(t, filepath.Join(shell.Dir, "policy", path), []byte(content))
	}
}

func readManual(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(text), "\r\n", "\n")
}

func TestTheManualsShellExamples(t *testing.T) {
	names, _ := filepath.Glob("../../docs/*.md")
	found := 0
	for _, name := range append(names, "../../README.md") {
		page := readManual(t, name)
		if strings.Contains(page, "```console") || strings.Contains(page, "```bash") {
			t.Errorf("%s has commands that are not marked sh, and so would not be run", name)
		}
		examples := manualtest.Examples(page)
		found += len(examples)
		if len(examples) == 0 {
			continue
		}
		t.Run(filepath.Base(name), func(t *testing.T) {
			t.Parallel()
			shell := manualtest.NewShell(t, "")
			if set := settings[filepath.Base(name)]; set != nil {
				set(t, shell, page)
			}
			for _, example := range examples {
				shell.Run(example)
			}
		})
	}
	if found < 40 {
		t.Errorf("found only %d examples", found)
	}
}
