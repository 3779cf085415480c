package access_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"overrule/policies"
	"overrule/policies/access"
)

const (
	audience = "overrule"
	// groupsClaim is not the usual name, to show that the setting is followed.
	groupsClaim = "teams"
)

type object = map[string]any

var encode = base64.RawURLEncoding.EncodeToString

// issuer is an OIDC provider on loopback.
type issuer struct {
	url       string
	key       *ecdsa.PrivateKey
	requests  atomic.Int32
	down      atomic.Bool
	published atomic.Pointer[[]object]
}

func newKey(t *testing.T) *ecdsa.PrivateKey {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	return key
}

func newIssuer(t *testing.T) *issuer {
	t.Helper()
	provider := &issuer{key: newKey(t)}
	provider.publish(t, provider.key)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		provider.requests.Add(1)
		url := "http://" + r.Host
		documents := map[string]object{
			"/.well-known/openid-configuration": {
				"issuer": url, "jwks_uri": url + "/keys", "id_token_signing_alg_values_supported": []string{"ES256"},
			},
			"/keys": {"keys": *provider.published.Load()},
		}
		if provider.down.Load() {
			http.Error(w, "down", http.StatusServiceUnavailable)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		if _, err := w.Write(policies.Encode(documents[r.URL.Path])); err != nil {
			t.Error(err)
		}
	}))
	t.Cleanup(server.Close)
	provider.url = server.URL
	return provider
}

func (i *issuer) publish(t *testing.T, keys ...*ecdsa.PrivateKey) {
	published := []object{{"kty": "of a kind that is yet to be invented"}}
	for _, key := range keys {
		point, err := key.PublicKey.Bytes() // a tag, then x and y
		if err != nil {
			t.Fatal(err)
		}
		published = append(published, object{"kty": "EC", "crv": "P-256", "x": encode(point[1:33]), "y": encode(point[33:])})
	}
	i.published.Store(&published)
}

func (i *issuer) authenticator() *access.Authenticator {
	return access.NewAuthenticator("", &access.OIDC{Issuer: i.url, Audience: audience, GroupsClaim: groupsClaim})
}

// claims are those of a good token for ana, with some replaced, or removed by nil.
func (i *issuer) claims(changes object) object {
	claims := object{"iss": i.url, "aud": audience, "sub": "ana", "exp": time.Now().Add(time.Hour).Unix()}
	maps.Copy(claims, changes)
	maps.DeleteFunc(claims, func(_ string, value any) bool { return value == nil })
	return claims
}

func (i *issuer) token(t *testing.T, changes object) string {
	t.Helper()
	return signJWT(t, i.key, i.claims(changes))
}

func signJWT(t *testing.T, key *ecdsa.PrivateKey, claims object) string {
	t.Helper()
	text := encode([]byte(`{"alg":"ES256"}`)) + "." + encode(policies.Encode(claims))
	hash := sha256.Sum256([]byte(text))
	r, s, err := ecdsa.Sign(rand.Reader, key, hash[:])
	if err != nil {
		t.Fatal(err)
	}
	signature := make([]byte, 64)
	r.FillBytes(signature[:32])
	s.FillBytes(signature[32:])
	return text + "." + encode(signature)
}

func TestAJWTGetsTheRolesBoundToItsSubjectAndGroups(t *testing.T) {
	ofAna := grant(access.Owner, "shop")
	ofStaff := grant(access.Viewer, access.Workspace)
	ofOps := grant(access.Agent, "bank")
	state := withBindings(t, &access.State{},
		&access.Binding{ID: "1", Subject: new("ana"), Grant: ofAna},
		&access.Binding{ID: "2", Group: new("staff"), Grant: ofStaff},
		&access.Binding{ID: "3", Group: new("ops"), Grant: ofOps},
	)
	cases := []struct {
		name   string
		claims object
		want   []access.Grant
	}{
		{"a subject", object{"sub": "ana"}, []access.Grant{ofAna}},
		{"a subject and groups", object{"sub": "ana", groupsClaim: []string{"ops", "staff"}}, []access.Grant{ofAna, ofStaff, ofOps}},
		{"one group as a string", object{"sub": "bo", groupsClaim: "staff"}, []access.Grant{ofStaff}},
		{"one audience of several", object{"sub": "ana", "aud": []string{"other", audience}}, []access.Grant{ofAna}},
		{"nothing bound", object{"sub": "bo"}, nil},
		{"groups in another claim", object{"sub": "bo", "groups": []string{"staff"}}, nil},
		{"groups that are not names", object{"sub": "bo", groupsClaim: object{"staff": true}}, nil},
		{"a subject named like a group", object{"sub": "staff"}, nil},
		{"a group named like a subject", object{"sub": "bo", groupsClaim: []string{"ana"}}, nil},
	}
	provider := newIssuer(t)
	authenticator := provider.authenticator()
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			principal := signIn(t, authenticator, state, provider.token(t, c.claims), time.Now())
			wantGrants(t, principal, c.want...)
			if want := "oidc:" + c.claims["sub"].(string); principal.Name != want {
				t.Errorf("the name is %q, want %q", principal.Name, want)
			}
		})
	}
}

func TestABadJWTIsRefused(t *testing.T) {
	provider := newIssuer(t)
	authenticator := provider.authenticator()
	good := provider.token(t, nil)
	signIn(t, authenticator, &access.State{}, good, time.Now())

	parts := strings.Split(good, ".")
	otherClaims := encode(policies.Encode(provider.claims(object{"sub": "bo"})))
	bad := map[string]string{
		"wrong issuer":   provider.token(t, object{"iss": provider.url + "/other"}),
		"wrong audience": provider.token(t, object{"aud": "other"}),
		"no audience":    provider.token(t, object{"aud": nil}),
		"expired":        provider.token(t, object{"exp": time.Now().Add(-time.Hour).Unix()}),
		"no expiry":      provider.token(t, object{"exp": nil}),
		"not yet valid":  provider.token(t, object{"nbf": time.Now().Add(30 * time.Minute).Unix()}),
		"no subject":     provider.token(t, object{"sub": nil}),
		"wrong key":      signJWT(t, newKey(t), provider.claims(nil)),
		"altered claims": parts[0] + "." + otherClaims + "." + parts[2],
		"unsigned":       encode([]byte(`{"alg":"none"}`)) + "." + parts[1] + ".",
		"not a JWT":      "a.b.c",
	}
	for name, token := range bad {
		t.Run(name, func(t *testing.T) { wantRefused(t, authenticator, &access.State{}, token, time.Now()) })
	}
}

// A token that has passed is not verified again, but must still run out.
func TestAJWTThatIsInUseEndsAtItsExpiry(t *testing.T) {
	provider := newIssuer(t)
	authenticator := provider.authenticator()
	state := &access.State{}
	expiry := time.Now().Add(time.Hour).Truncate(time.Second)
	token := provider.token(t, object{"exp": expiry.Unix()})

	signIn(t, authenticator, state, token, expiry.Add(-time.Second))
	wantRefused(t, authenticator, state, token, expiry)
}

func TestAJWTThatIsInUseLosesARemovedBinding(t *testing.T) {
	provider := newIssuer(t)
	authenticator := provider.authenticator()
	token := provider.token(t, nil)
	binding := &access.Binding{ID: "1", Subject: new("ana"), Grant: grant(access.Owner, "shop")}
	state := withBindings(t, &access.State{}, binding)
	wantGrants(t, signIn(t, authenticator, state, token, time.Now()), binding.Grant)

	state = patched(t, state, state.SetBinding(binding.ID, nil))

	wantGrants(t, signIn(t, authenticator, state, token, time.Now()))
}

func TestAnIssuerThatIsDownKeepsOutOnlyJWTs(t *testing.T) {
	provider := newIssuer(t)
	provider.down.Store(true)
	authenticator := provider.authenticator()
	state, secret := withToken(t, &access.State{}, &access.Token{Name: "ci"})

	signIn(t, authenticator, state, secret, time.Now())
	if n := provider.requests.Load(); n != 0 {
		t.Errorf("the issuer was asked %d times before any JWT came", n)
	}

	// The token may be good, so its holder is told to come back, not to sign in again.
	_, err := authenticator.Authenticate(t.Context(), state, provider.token(t, nil), time.Now())
	if policies.CodeOf(err) != policies.Unavailable {
		t.Errorf("the error is %v, want UNAVAILABLE", err)
	}
}

func TestJWTsPassWithoutTheIssuerOnceItsKeysAreKnown(t *testing.T) {
	provider := newIssuer(t)
	authenticator := provider.authenticator()
	signIn(t, authenticator, &access.State{}, provider.token(t, nil), time.Now())

	provider.down.Store(true)

	signIn(t, authenticator, &access.State{}, provider.token(t, object{"sub": "bo"}), time.Now())
}

func failureOf(t *testing.T, authenticator *access.Authenticator, state *access.State, token string, now time.Time) string {
	_, err := authenticator.Authenticate(t.Context(), state, token, now)
	return fmt.Sprint(policies.CodeOf(err), ": ", err)
}

func wantFailure(t *testing.T, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("%q lacks %q", got, part)
		}
	}
}

func TestAKeyThatIsWithdrawnEndsItsTokensAndANewOneWorksAtOnce(t *testing.T) {
	provider, state, now := newIssuer(t), &access.State{}, time.Now()
	authenticator := provider.authenticator()
	old := provider.token(t, nil)
	signIn(t, authenticator, state, old, now)
	replacement := newKey(t)

	provider.publish(t, replacement)
	wantRefused(t, authenticator, state, old, now.Add(time.Minute))

	provider.publish(t, replacement, provider.key)
	signIn(t, authenticator, state, old, now.Add(time.Minute+3*time.Second))
}

func TestKeysThatCannotBeFetchedAreTrustedForAnHour(t *testing.T) {
	provider, state, now := newIssuer(t), &access.State{}, time.Now()
	authenticator := provider.authenticator()
	token := provider.token(t, object{"exp": now.Add(3 * time.Hour).Unix()})
	signIn(t, authenticator, state, token, now)
	provider.down.Store(true)

	// Its key may be a new one, so its holder is told to come back.
	wantFailure(t, failureOf(t, authenticator, state, signJWT(t, newKey(t), provider.claims(nil)), now.Add(2*time.Second)), "UNAVAILABLE")
	signIn(t, authenticator, state, token, now.Add(59*time.Minute))
	wantFailure(t, failureOf(t, authenticator, state, token, now.Add(61*time.Minute)), "UNAVAILABLE")
	provider.down.Store(false)
	signIn(t, authenticator, state, token, now.Add(62*time.Minute))
}

func TestAnOutageLongPastDoesNotKeepAWithdrawnKeyTrusted(t *testing.T) {
	provider, state, now := newIssuer(t), &access.State{}, time.Now()
	authenticator := provider.authenticator()
	token := provider.token(t, nil)
	signIn(t, authenticator, state, token, now)
	provider.down.Store(true)
	signIn(t, authenticator, state, token, now.Add(2*time.Minute))

	provider.down.Store(false)
	provider.publish(t, newKey(t))
	wantRefused(t, authenticator, state, token, now.Add(4*time.Minute))
}

func TestBadTokensDoNotFloodTheIssuer(t *testing.T) {
	provider, now := newIssuer(t), time.Now()
	authenticator := provider.authenticator()
	signIn(t, authenticator, &access.State{}, provider.token(t, nil), now)
	forged := signJWT(t, newKey(t), provider.claims(nil))
	started := time.Now()
	var callers sync.WaitGroup
	for range 50 {
		callers.Go(func() { wantRefused(t, authenticator, &access.State{}, forged, time.Now()) })
	}
	callers.Wait()
	const atFirst = 2
	if asked := provider.requests.Load() - atFirst; float64(asked) > 2+time.Since(started).Seconds() {
		t.Errorf("it was asked %d times", asked)
	}
}

func TestAnIssuerSpeltWithAnotherSlashIsNamed(t *testing.T) {
	provider := newIssuer(t)
	authenticator := access.NewAuthenticator("", &access.OIDC{Issuer: provider.url + "/", Audience: audience})
	wantFailure(t, failureOf(t, authenticator, &access.State{}, provider.token(t, nil), time.Now()), `calls itself "`+provider.url+`"`, "trailing slash")
}

func TestGroupsAreFoundWithinAClaimOrSaidToBeMissing(t *testing.T) {
	ofStaff := grant(access.Viewer, access.Workspace)
	state := withBindings(t, &access.State{}, &access.Binding{ID: "1", Group: new("staff"), Grant: ofStaff}, &access.Binding{ID: "2", Subject: new("bo"), Grant: ofStaff})
	provider := newIssuer(t)
	reading := func(claim string) *access.Authenticator {
		return access.NewAuthenticator("", &access.OIDC{Issuer: provider.url, Audience: audience, GroupsClaim: claim})
	}
	staff := []string{"staff"}
	for claim, claims := range map[string]object{
		"realm_access.roles":           {"realm_access": object{"roles": staff}},
		"resource_access.my.app.roles": {"resource_access": object{"my": 1, "my.app": object{"roles": staff}}},
		"https://acme.test/groups":     {"https://acme.test/groups": staff},
	} {
		wantGrants(t, signIn(t, reading(claim), state, provider.token(t, claims), time.Now()), ofStaff)
	}

	wantFailure(t, signIn(t, reading("groups"), state, provider.token(t, nil), time.Now()).Notice, `no claim "groups"`)
	for _, overage := range []object{{"_claim_names": object{"groups": "src1"}, "_claim_sources": object{"src1": object{"endpoint": provider.url}}}, {"hasgroups": true}} {
		wantFailure(t, failureOf(t, reading("groups"), state, provider.token(t, overage), time.Now()), "FORBIDDEN", "overage")
		overage["sub"] = "bo"
		wantFailure(t, signIn(t, reading("groups"), state, provider.token(t, overage), time.Now()).Notice, "overage")
	}
}
