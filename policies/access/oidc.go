package access

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"

	"overrule/policies"
)

// OIDC checks JWTs against one issuer and audience. It reaches the issuer only
// when the first token comes, so the server starts while the issuer is down.
type OIDC struct {
	Issuer      string
	Audience    string
	GroupsClaim string

	keys keyCache
}

type identity struct {
	subject string
	groups  []string
	expiry  time.Time
	// noGroups says why the token lists none, or is "".
	noGroups     string
	hasTooMany   bool    // the issuer left the groups out, since there are too many
	verifiedWith *keySet // it holds only while these are the keys to trust
}

// signature notes whether go-oidc got as far as a token's signature, and found it wrong.
type signature struct {
	oidc.StaticKeySet
	isWrong bool
}

func (s *signature) VerifySignature(ctx context.Context, jwt string) ([]byte, error) {
	payload, err := s.StaticKeySet.VerifySignature(ctx, jwt)
	s.isWrong = err != nil
	return payload, err
}

// keyIDOf returns "" for a header that is malformed, which verifying then refuses.
func keyIDOf(jwt string) string {
	encoded, _, _ := strings.Cut(jwt, ".")
	text, _ := base64.RawURLEncoding.DecodeString(encoded)
	header, _ := policies.Decode[struct{ Kid string }](text)
	return header.Kid
}

func (o *OIDC) check(ctx context.Context, keys *keySet, jwt string, now time.Time) (token *oidc.IDToken, hasWrongSignature bool, err error) {
	signed := &signature{StaticKeySet: oidc.StaticKeySet{PublicKeys: keys.candidates(keyIDOf(jwt))}}
	config := &oidc.Config{ClientID: o.Audience, SupportedSigningAlgs: keys.algorithms, Now: func() time.Time { return now }}
	token, err = oidc.NewVerifier(o.Issuer, signed, config).Verify(ctx, jwt)
	return token, signed.isWrong, err
}

func (o *OIDC) verify(ctx context.Context, jwt string, now time.Time) (identity, error) {
	keys, err := o.keys.current(o.Issuer, now)
	if err != nil {
		return identity{}, err
	}
	token, hasWrongSignature, err := o.check(ctx, keys, jwt, now)
	if hasWrongSignature {
		keys, err = o.keys.refetch(ctx, o.Issuer, keys, now)
		if err != nil {
			return identity{}, err
		}
		token, _, err = o.check(ctx, keys, jwt, now)
	}
	var all claims
	if err == nil {
		err = token.Claims(&all)
	}
	if err != nil {
		return identity{}, policies.Errorf(policies.Unauthenticated, "the token is not valid: %v", err)
	}
	if token.Subject == "" {
		return identity{}, policies.Errorf(policies.Unauthenticated, "the token is not valid: it has no subject")
	}
	who := identity{subject: token.Subject, expiry: token.Expiry, verifiedWith: keys}
	who.readGroups(all, o.GroupsClaim)
	return who, nil
}

type claims map[string]json.RawMessage

// find returns the claim of a name, or else the one that it leads to, as realm_access.roles does. It is nil if there is neither.
func (c claims) find(name string) json.RawMessage {
	if claim, found := c[name]; found {
		return claim
	}
	// Names have dots of their own, as URLs and clients' ids do.
	for outer, claim := range c {
		if rest, isWithin := strings.CutPrefix(name, outer+"."); isWithin {
			inner, _ := policies.Decode[claims](claim)
			if found := inner.find(rest); found != nil {
				return found
			}
		}
	}
	return nil
}

func (who *identity) readGroups(all claims, name string) {
	claim := all.find(name)
	groups, notList := policies.Decode[[]string](claim)
	group, notString := policies.Decode[string](claim)
	switch {
	// This is how Microsoft Entra says that it has left them out.
	case claim == nil && (all.find("_claim_names."+name) != nil || string(all["hasgroups"]) == "true"):
		who.hasTooMany = true
		who.noGroups = "the token lists no groups, since its holder is in too many (group overage): " +
			"have the provider send only the groups assigned to this application, or use its roles claim (--oidc-groups-claim)"
	case claim == nil:
		who.noGroups = fmt.Sprintf("the token has no claim %q (--oidc-groups-claim), so it holds no group's roles", name)
	case notList == nil:
		who.groups = groups
	case notString == nil:
		who.groups = []string{group} // providers send one group as a string, and several as a list
	default:
		who.noGroups = fmt.Sprintf("the token's claim %q (--oidc-groups-claim) is not a list of names, so it holds no group's roles", name)
	}
}
