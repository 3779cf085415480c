package access_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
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
	url      string
	key      *ecdsa.PrivateKey
	requests atomic.Int32
	down     atomic.Bool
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
	point, err := provider.key.PublicKey.Bytes() // a tag, then x and y
	if err != nil {
		t.Fatal(err)
	}
	publicKey := object{"kty": "EC", "crv": "P-256", "x": encode(point[1:33]), "y": encode(point[33:])}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		provider.requests.Add(1)
		url := "http://" + r.Host
		documents := map[string]object{
			"/.well-known/openid-configuration": {
				"issuer": url, "jwks_uri": url + "/keys", "id_token_signing_alg_values_supported": []string{"ES256"},
			},
			"/keys": {"keys": []object{publicKey}},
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
