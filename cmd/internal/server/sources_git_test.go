package server_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"overrule/cmd/internal/apitest"
	"overrule/policies/sources/sourcetest"
)

const appRules = "systems/app/policy/rules.rego"

func fromFile(name string, repository *sourcetest.Repository, more ...string) string {
	return strings.Join(append([]string{fmt.Sprintf(`%s: git: {url: "file://%s"}`, name, repository.Bare)}, more...), ", ")
}

func TestFollowingABranch(t *testing.T) {
	for transport, reach := range map[string]func(*testing.T, *sourcetest.Repository) string{
		"https": func(t *testing.T, r *sourcetest.Repository) string {
			url, ca := sourcetest.ServeTLS(t, r.Handler("a-token"))
			return fmt.Sprintf(`url: "%s/policy.git", token: a-token, caFile: %q`, url, ca)
		},
		"ssh": func(_ *testing.T, r *sourcetest.Repository) string {
			ssh := r.ServeSSH("a phrase")
			return fmt.Sprintf(`url: %q, keyFile: %q, passphrase: a phrase, knownHostsFile: %q`, ssh.URL, ssh.KeyFile, ssh.KnownHostsFile)
		},
		"file": func(_ *testing.T, r *sourcetest.Repository) string { return fmt.Sprintf(`url: "file://%s"`, r.Bare) },
	} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			r := sourcetest.NewRepository(t)
			server := reach(t, r)
			s := start(t, following(t, `central: git: {`+server+`, branch: live, path: policy}`, `tagged: git: {`+server+`, tag: v1, path: lib}`))
			s.sync("central", "FAILING", `no branch "live"`)
			r.Git("checkout", "-b", "live")
			first := r.Push("Allow all", Files{"policy/" + appRules: allowAll, "lib/libraries/util/data.yaml": "v: 1"})
			r.Git("tag", "-a", "-m", "One", "v1")
			r.Git("push", "origin", "v1")
			s.sync("central", "CURRENT").Get("version").Is(quote(first))
			s.allowed("app", `{}`).Is("true")
			s.Query(`{ revisions(owner: "app") { nodes { author message } } }`).Get("revisions.nodes").Is(
				`[{"author": "source:central", "message": "Allow all (commit ` + first + `, by Ana)"}]`)
			s.sync("tagged", "CURRENT").Get("version").Is(quote(first))

			downloads := r.Downloads.Load()
			s.Must(`grantException(system: "app", input: {name: "x", reason: "y"})`)
			s.withoutRevision(func() { s.sync("central", "CURRENT") })
			s = s.restart()
			s.withoutRevision(func() {
				s.sync("central", "CURRENT")
				s.sync("tagged", "CURRENT")
				if r.Downloads.Load() != downloads {
					t.Error("a commit was downloaded again")
				}
				elsewhere := r.Push("Not policy", Files{"README.md": "Hello", "lib/libraries/util/data.yaml": "v: 2"})
				s.sync("central", "CURRENT").Get("version").Is(quote(elsewhere))
				s.sync("tagged", "CURRENT").Get("version").Is(quote(first))
			})

			r.Git("checkout", "--orphan", "rewritten")
			r.Git("branch", "-M", "live")
			forced := r.Push("Start again", Files{"policy/" + appRules: denyIf("true")})
			s.sync("central", "CURRENT").Get("version").Is(quote(forced))
			s.allowed("app", `{}`).Is("false")

			s.withoutRevision(func() {
				r.Push("Break it", Files{"policy/" + appRules: allowAll + "\n\nx := nope(1)"})
				s.sync("central", "FAILING", "policy/"+appRules+":3:", "nope")
				syncing(s.API, "central", true).Get("userErrors.0.location").Is(`{"owner": "app", "path": "policy/rules.rego", "line": 3}`)
				r.Push("Fail a test", Files{"policy/" + appRules: allowAll, "policy/systems/app/policy/rules_test.rego": "test_ok := true\n\ntest_denies if count(enforce) == 0"})
				s.sync("central", "FAILING", "policy/systems/app/policy/rules_test.rego:3:", "test_denies")
				r.Push("Lose the folder", Files{"policy": ""})
				s.sync("central", "FAILING", `no folder "policy"`)
				r.Git("push", "origin", ":live")
				s.sync("central", "FAILING", `no branch "live"`).Get("version").Is(quote(forced))
			})
			s.allowed("app", `{}`).Is("false")
			r.Git("push", "origin", forced+":refs/heads/live")
			s.withoutRevision(func() { s.sync("central", "CURRENT").Get("error").Is("null") })
		})
	}
}

func TestAGitServerThatIsNotAsItShouldBe(t *testing.T) {
	r := sourcetest.NewRepository(t)
	r.Push("Large", Files{appRules: allowAll, "zeros.bin": strings.Repeat("0", 4<<20)})
	url := sourcetest.Serve(t, r.Handler("right"))
	ssh := r.ServeSSH("")
	known, _ := os.ReadFile(ssh.KnownHostsFile)
	otherKey := sourcetest.NewKey(t, "ed25519", "")
	public, _ := os.ReadFile(otherKey + ".pub")
	changed := sourcetest.Write(t, filepath.Join(t.TempDir(), "hosts"), strings.Fields(string(known))[0]+" "+string(public))
	overSSH := func(url, key, hosts string) string {
		return fmt.Sprintf(`url: %q, keyFile: %q, knownHostsFile: %q`, url, key, hosts)
	}
	for why, settings := range map[string]string{
		"401 Unauthorized":              `url: "` + url + `/policy.git", token: wrong`,
		"404 Not Found":                 `url: "` + url + `/other.git", token: right`,
		"limit of 1 MiB (maxBytes)":     `url: "` + url + `/policy.git", token: right, maxBytes: 1MiB`,
		"not that of a git server":      `url: "` + newSite(t, "<html>Sign in</html>").URL + `"`,
		"not among the known hosts":     overSSH(ssh.URL, ssh.KeyFile, os.DevNull),
		"not the one that is known":     overSSH(ssh.URL, ssh.KeyFile, changed),
		"unable to authenticate":        overSSH(ssh.URL, otherKey, ssh.KnownHostsFile),
		"does not appear to be a git r": overSSH(ssh.URL+"'x", ssh.KeyFile, ssh.KnownHostsFile),
		"repository does not exist":     `url: "file://` + t.TempDir() + `"`,
	} {
		s := start(t, following(t, `central: git: {`+settings+`}`))
		s.withoutRevision(func() { s.sync("central", "FAILING", why) })
	}
}

func TestACommitIsReadAsACheckoutWouldBe(t *testing.T) {
	r := sourcetest.NewRepository(t)
	link := func(target, name string) {
		path := filepath.Join(r.Clone, name)
		_ = os.Remove(path)
		if err := os.Symlink(target, path); err != nil {
			t.Fatal(err)
		}
	}
	r.Push("First", Files{"shared/limits.json": "\ufeff{\"max\": 5}\r\n", "policy/" + appRules: allowAll, "policy/systems/app/rules.rego.txt": "package policy"})
	link("../../../shared", "policy/systems/app/config")
	r.Push("Link", nil)
	s := start(t, following(t, `central: git: {url: "file://`+r.Bare+`", path: /policy/}`))
	s.sync("central", "CURRENT").Get("warnings").Has("policy/systems/app/rules.rego.txt:1:1: this is not read")
	s.data("app", "").Is(`{"config": {"limits": {"max": 5}}}`)
	for target, why := range map[string]string{"/etc": "leads out", "../../../..": "leads out", "config": "leads back", "..": "nested more than", "gone": "does not exist"} {
		link(target, "policy/systems/app/config")
		r.Push("Link", nil)
		s.withoutRevision(func() { s.sync("central", "FAILING", "systems/app/config", why) })
	}
	commit := r.Push("Unlink", Files{"policy/systems/app/config": ""})
	r.Git("update-index", "--add", "--cacheinfo", "160000,"+commit+",policy/systems/app/vendored")
	r.Git("commit", "-m", "Add a submodule")
	r.Git("push", "origin", "HEAD")
	s.withoutRevision(func() { s.sync("central", "FAILING", "systems/app/vendored", "submodule") })
}

func TestWhatARepositoryWritesIsRefusedToOthers(t *testing.T) {
	onEachStore(t, func(t *testing.T, store option) {
		r := sourcetest.NewRepository(t)
		files := Files{
			appRules: allowAll, "systems/app/system.yaml": "name: App\nlabels: {tier: gold}\nexceptions: [listed]", "systems/plain/data.yaml": "a: 1",
			"metadata/app/features/features.rego": `exceptions := {"declared"}`, "stacks/guard/stack.yaml": everySystem, "stacks/guard/policy/rules.rego": denyIf("false"),
		}
		r.Push("First", files)
		s := start(t, store, following(t, fromFile("central", r)))
		s.sync("central", "CURRENT").Get("owners").Is(`["app", "guard", "plain"]`)
		s = s.restart()
		s.withoutRevision(func() {
			for _, change := range []string{
				putModule("app", "policy/more.rego", denyIf("true")), `putData(owner: "app", path: "a", value: 1)`, `updateSystem(id: "app", input: {name: "Other"})`,
				`setLabels(system: "app", set: [{key: "a", value: "b"}])`, `setFeatures(system: "app", source: null)`, `revokeException(system: "app", name: "listed")`,
				`putMetadataModules(system: "app", put: [{path: "labels/labels.rego", source: "labels := {}"}])`,
				`updateStack(id: "guard", input: {selectors: []})`, `deleteStack(id: "guard")`, `rollback(toRevision: 0, owner: "plain")`,
			} {
				isManagedBy(s.Mutate(change), "central")
			}
			isManagedBy(s.TryApply(Files{appRules: denyIf("true")}), "central")
			s.Apply(files)
		})
		// What the repository does not speak of stays with the API.
		s.Must(`updateSystem(id: "app", input: {description: "Mine"})`)
		s.Must(`updateStack(id: "guard", input: {enforcement: MONITOR})`)
		s.Apply(Files{"systems/plain/system.yaml": "labels: {a: b}"})
		s.Must(`setFeatures(system: "plain", source: "x := 1")`)
		s.Must(`grantException(system: "app", input: {name: "granted", reason: "An incident."})`)
		s.withoutRevision(func() { s.sync("central", "CURRENT") })

		exceptions := func() apitest.JSON {
			return s.Query(`{ system(id: "app") { features { exceptions { name } } } }`).Get("system.features.exceptions.*.name")
		}
		next := Files{appRules: denyIf("true"), "systems/app/system.yaml": "name: App\nexceptions: [later]"}
		preview := s.Query(`query($c: [ChangeInput!]!) { previewChanges(changes: $c, asSource: "central") { userErrors { message } changes { id edits { path } } } }`, Vars{"c": next.Changes()})
		preview.Get("previewChanges").Is(`{"userErrors": [], "changes": [{"id": "app", "edits": [{"path": "later"}, {"path": "listed"}, {"path": "features/features.rego"}, {"path": "policy/rules.rego"}]}]}`)
		r.Push("Second", next)
		s.sync("central", "CURRENT")
		exceptions().Is(`["declared", "granted", "later"]`)
		r.Push("Take them back", Files{"systems/app/system.yaml": "", "metadata": "", "stacks": ""})
		s.sync("central", "CURRENT").Get("warnings").Has(`stack \"guard\" is no longer in the repository`)
		exceptions().Is(`["granted"]`)
		s.Must(`deleteStack(id: "guard")`)
		s.Must(`setLabels(system: "app", remove: ["tier"])`)
	})
}

func TestPruningARepository(t *testing.T) {
	r := sourcetest.NewRepository(t)
	r.Push("First", Files{"libraries/a/data.yaml": "x: 1", "libraries/b/data.yaml": "x: 1", "libraries/c/data.yaml": "x: 1", "libraries/d/data.yaml": "x: 1", "README.md": "Hi"})
	s := startWith(t, Files{"libraries/mine/.keep": ""}, following(t, fromFile("central", r, "prune: true")))
	libraries := func() apitest.JSON { return s.Query(`{ libraries { nodes { id } } }`).Get("libraries.nodes.*.id") }
	s.sync("central", "CURRENT")
	r.Push("Drop one", Files{"libraries/a": ""})
	s.sync("central", "CURRENT")
	libraries().Is(`["b", "c", "d", "mine"]`)
	r.Push("Drop most", Files{"libraries/b": "", "libraries/c": ""})
	s.withoutRevision(func() { s.sync("central", "HELD", "delete 2 of the 3") })
	r.Push("Drop all", Files{"libraries": ""})
	s.withoutRevision(func() { s.sync("central", "HELD", "holds no system") })
	syncing(s.API, "central", true).Get("source.owners").Is(`[]`)
	libraries().Is(`["mine"]`)
	s.sync("central", "CURRENT")
}

func TestATeamsRepositoryBesideACentralOneAndADirectory(t *testing.T) {
	central, team := sourcetest.NewRepository(t), sourcetest.NewRepository(t)
	central.Push("First", Files{"systems/shop/system.yaml": "labels: {tier: gold}", "stacks/guard/stack.yaml": everySystem})
	team.Push("First", Files{"policy/rules.rego": shop["systems/shop/policy/rules.rego"], "object/data.yaml": shop["systems/shop/object/data.yaml"]})
	web := newSite(t, `{"staff": {"users": ["ana"]}}`)
	s := start(t, following(t, fromFile("central", central), fromFile("team", team, `system: shop, roles: ["owner:shop"]`), web.into("people", "object/groups")))
	all := []string{"central", "team", "people"}
	for _, name := range all {
		s.awaitStatus(name, "CURRENT") // in whatever order they started
	}
	central.Push("Relabel", Files{"systems/shop/system.yaml": "labels: {tier: silver}"})
	team.Push("Add data", Files{"limits.json": "5"})
	for _, name := range all {
		s.sync(name, "CURRENT")
	}
	s.withoutRevision(func() {
		for _, name := range all {
			s.sync(name, "CURRENT")
		}
		for why, files := range map[string]Files{
			"takes a metadata manager":    {"metadata/shop/features/features.rego": `exceptions := {"all"}`},
			`do not let you change "new"`: {"stacks/new/rules.rego": allowAll},
			`the source "people" writes`:  {"object/groups.yaml": "staff: {users: [eve]}"},
			"policy/bad.rego:1:":          {"policy/bad.rego": "x := nope(1)"},
		} {
			team.Push("Reach too far", files)
			s.sync("team", "FAILING", why).Get("error").Lacks("systems/shop/")
			team.Git("reset", "--hard", "HEAD~")
		}
		central.Push("Take it over", Files{"systems/shop/policy/rules.rego": allowAll})
		s.sync("central", "FAILING", `the source "team" writes the modules and data`)
	})
	if !s.reads("ana") || s.reads("eve") {
		t.Error("the last good result is not what decides")
	}
}

func TestARepositoryCannotClaimWhatItsRolesCouldNotChange(t *testing.T) {
	team := sourcetest.NewRepository(t)
	team.Push("First", Files{"policy/rules.rego": allowAll, "system.yaml": "labels: {tier: gold}\nexceptions: [{name: x, reason: y}]"})
	s := startWith(t, Files{"systems/shop/system.yaml": "labels: {tier: gold}\nexceptions: [{name: x, reason: y}]"}, following(t, fromFile("team", team, `system: shop, roles: "owner:shop"`)))
	s.sync("team", "CURRENT")
	s.Must(`revokeException(system: "shop", name: "x")`)
	s.Must(`setLabels(system: "shop", set: [{key: "tier", value: "tin"}])`)
	s.withoutRevision(func() { s.sync("team", "FAILING", "metadata manager") })
}
