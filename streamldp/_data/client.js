// The streamldp client (MIT). Built from clients/javascript by 'npm run bundle'.
var M=class extends Error{name="StreamLDPError"},Ut=4*2**20;function a(s,t){if(!s)throw new M(t)}function E(s,t,e){
if(typeof s=="string")try{s=s.length<=Ut?JSON.parse(s.trim()):null}catch{s=null}return a(Number.isInteger(
s?.format),`This is not a streamldp ${t}. Pass one that streamldp wrote.`),a(1<=s.format&&s.format<=
e,`This ${t} is in format ${s.format}, and this release reads up to ${e}. Upgrade the client.`),s}function P(s,t){
a(typeof s=="object"&&s!==null&&!(s instanceof URL),'Give the options by name, as in ({ collector: "\
https://..." }).');let e=Object.keys(s).filter(n=>!t.includes(n));a(!e.length,`${e} is not among ${t.
join(", ")}.`)}function v(s,t){return a(Number.isFinite(s)&&s>0,`${t} must be a finite number above \
0.`),s}function p(s,t,e,n=Number.MAX_SAFE_INTEGER){return a(Number.isInteger(s)&&e<=s&&s<=n,`${t} mu\
st be a whole number from ${e} to ${n}.`),s}function S(s,t,e,n){return a(Array.isArray(s)&&e<=s.length&&
s.length<=n,`${t} must be a list of ${e===n?"":`${e} to `}${n} entries.`),Array.from(s)}var ut=1,ft=1e3,dt=1+2**-49,Q=Symbol("spend"),Z=Symbol("catchUp"),A=class s{#t;#n;#e=0;#s=new Map;constructor(t,e){
this.#t=v(t,"A budget's alpha"),this.#n=p(e,"A budget's period in seconds",1)}get remaining(){return this.#r(),
Math.max(0,this.#t-this.#i())}toJSON(){let t={alpha:this.#t,period:this.#n};return{format:ut,...t,start:this.#e,
spent:[...this.#s]}}static fromJSON(t){let e=E(t,"budget",ut),n=new s(e.alpha,e.period);n.#e=p(e.start,
"A budget's start",0);for(let o of S(e.spent,"A budget's spending",0,ft)){let[r,i]=S(o,"Each part of\
 a budget's spending",2,2);n.#o(v(r,"A report's alpha"),p(i,"A number of reports",1))}return n}[Q](t){
if(this.#r(),!this.#s.has(t)&&this.#s.size===ft)return!1;let e=(this.#t*dt-this.#i())/t>=1;return e&&
this.#o(t,1),e}[Z](t){if(!(t.#e<this.#e)){t.#e>this.#e&&this.#s.clear(),this.#e=t.#e;for(let[e,n]of t.#s)
this.#s.set(e,Math.max(n,this.#s.get(e)??0))}}#o(t,e){this.#s.set(t,(this.#s.get(t)??0)+e)}#i(){let t=0;
for(let[e,n]of this.#s)t+=e*n;return t}#r(){let t=Math.floor(Date.now()/1e3);t>=this.#e+this.#n&&(this.#e=
t-t%this.#n,this.#s.clear())}};function U(s,t=0){s!==null&&(a(s instanceof A,"The budget must be a B\
udget, such as new Budget(5, 86400)."),a(t<=s.toJSON().alpha*dt,`One report costs alpha = ${t}, whic\
h is more than the whole budget. Raise the budget, or use a protocol with a smaller alpha.`))}var pt=256,Dt=Date.UTC(2262,0,1)/1e3,jt=Date.UTC(1678,0,2)/1e3;function _(s,t){a(Number.isFinite(s),
"The value must be a finite number. Leave out missing values."),a(typeof t=="object"&&t!==null&&!(t instanceof
Date),"Give the time and the key by name, as in (value, { time, key }).");let{time:e=null,key:n=null}=t;
n!==null&&Ct(n);let o=e instanceof Date?e.getTime()/1e3:e;return a(o===null||typeof o=="number"&&jt<=
o&&o<Dt,"A time must be a Date, or seconds (not milliseconds) since 1970, in the years 1678 to 2261."),
{value:s,seconds:o,key:n}}function Ct(s){a(typeof s=="string"&&[s,s.normalize()].every(t=>[...t].length<=
pt),`A key must be null, or text of at most ${pt} characters.`),a(!new RegExp("\\p{Surrogate}","u").
test(s),"The key holds half of a character (a lone surrogate). Cut text between whole characters.")}function D(){let s=crypto.getRandomValues(new Uint8Array(16));return Array.from(s,t=>t.toString(16).
padStart(2,"0")).join("")}var mt=1,Gt=3660*86400,Ft=1e9;function gt({per:s=null,one_in:t=null}){return s===null&&t===null?null:
{period:p(s,"The protocol's period in seconds",1,Gt),oneIn:p(t,"The protocol's one_in",1,Ft)}}var j=class{#t;#n=-1/0;#e=null;constructor(t){
this.#t=t}get end(){return this.#n+this.#t.period}next(){let{period:t,oneIn:e}=this.#t,n=Date.now()/
1e3;n>=this.end&&(this.#n=Math.floor(n/t)*t,this.#e=Bt(e));let o=this.#e===0;return this.#e=this.#e?
this.#e-1:null,o}toJSON(){return{format:mt,start:this.#n,skip:this.#e}}restore(t){let{start:e,skip:n}=E(
t,"counter",mt);this.#n=p(e,"A counter's start",-Number.MAX_SAFE_INTEGER),this.#e=n===null?null:p(n,
"A counter",0,this.#t.oneIn-1)}};function Bt(s){for(;;){let[t]=crypto.getRandomValues(new Uint32Array(
1));if(t<2**32-2**32%s)return t%s}}var Jt="streamldp",Vt=1,tt="budgets";function Tt(){return"indexedDB"in globalThis||"document"in globalThis}
async function yt(s){let t;try{let e=indexedDB.open(Jt,Vt);e.onupgradeneeded=()=>e.result.createObjectStore(
tt),t=await wt(e);let n=t.transaction(tt,"readwrite",{durability:"strict"}),o=n.objectStore(tt),r=new Map,
i=await s({get:async c=>r.set(c,await wt(o.get(c))).get(c),put(c,h){let u=JSON.stringify(h);u!==r.get(
c)&&o.put(u,c)}});return await new Promise((c,h)=>{n.oncomplete=()=>c(i),n.onabort=()=>h(n.error)})}catch(e){
throw new M(`The limits cannot be kept in this browser's IndexedDB: ${e}`)}finally{t?.close()}}function wt(s){
return new Promise((t,e)=>{s.onsuccess=()=>t(s.result),s.onerror=()=>e(s.error)})}var et="streamldp unused ";function St({id:s}){s&&nt(t=>t.setItem(et+s,"1"))}function Et(s){let t=s.
findIndex(({id:n})=>nt(o=>o.getItem(et+n))),e=t<0?[]:s.splice(t,1);return st(e),e[0]}function st(s){
for(let{id:t}of s)nt(e=>e.removeItem(et+t))}function nt(s){try{return s(localStorage)}catch{return null}}var bt=1,Wt=64,R=class{#t;#n;#e;constructor(t,e){U(e,t.alpha),this.#t=t,this.#n=t.sampling&&new j(t.
sampling),this.#e=e,this.stored=!!(this.#n||e)&&Tt();let{alpha:n=null,period:o=null}=e?.toJSON()??{};
this.kind=`${this.#n?t.fingerprint:t.alpha} ${n} ${o}`}next(){let[t,e]=[this.#n,this.#e];if(t&&!t.next())
return{outcome:"notChosen",until:t.end};let n=t?.end??1/0;if(!e)return{outcome:"granted",until:n};let o=e[Q](
this.#t.alpha)?"granted":"overBudget",{start:r,period:i}=e.toJSON();return{outcome:o,until:Math.min(
n,r+i)}}take(t,e=!1){let[n,o]=[this.#n,this.#e];return yt(async r=>{let i=o?.toJSON().period??0,c=`c\
ounter ${this.#t.fingerprint}`,h=`reserved ${this.kind}`,[u,f,m]=await Promise.all([i,c,h].map(r.get));
u!==void 0&&o?.[Z](A.fromJSON(u)),f!==void 0&&n?.restore(f);let w=m?E(m,"list of turns",bt).turns:[],
d=w.filter(C);st(w.filter(l=>!d.includes(l)));let T=Array.from({length:t},()=>Et(d)??this.next());if(e){
for(let l of T)l.outcome!=="overBudget"&&(l.id=D());d.push(...T.filter(l=>l.id))}return o&&r.put(i,o),
n&&r.put(c,n),r.put(h,{format:bt,turns:d.slice(-Wt)}),T})}};function C(s){return Date.now()<1e3*s.until}var b=2**32,ot=2**16,Ot=8192,zt=128,G=class{constructor(t,e){let n=(d,T,l)=>p(e?.[d],`The protocol's\
 ${d}`,T,l),o=n("positions",4,Ot),r=n("arc",1,o/2),i=n("span",b/4,b-b/256),c=n("threshold",1,b-1),h=Math.
min(zt,Ot/o),u=S(e.weights,"The level weights",1,h),f=0,m=u.map(d=>f+=p(d,"A level's weight",0,ot)),
w=c*o/(r*(b-c));for(let[d,T]of[[(o&o-1)===0,"positions must be a power of two"],[c%(r*o)===0,"thresh\
old must be a multiple of arc \xD7 positions"],[f===ot,`level weights must add up to ${ot}`],[w<=t,"\
reports would reveal more than its alpha"]])a(d,`The protocol's ${T}. Write a new one with \`streamld\
p plan --save FILE\`.`);this.positions=o,this.arc=r,this.span=i,this.threshold=c,this.levelEnds=m,this.
size=u.length*o}code(t,e,n){let{positions:o,arc:r,threshold:i}=this,c=1+this.levelEnds.findIndex(m=>e<
m),h=Math.imul(this.#t(t),c)>>>0,u=Math.floor(h/(b/o)),f=n<i?Math.floor(n/(i/r)):n;return(c-1)*o+(u+
f)%o}#t(t){let e=Math.floor((b-this.span)/3);return t<0?b-e:t>1?this.span+e:Math.floor(t*this.span)}};var xt=1e100,F=class{constructor({range:t,scale:e,resolution:n}){let[o,r]=S(t,"The protocol's range",
2,2);a([o,r].every(i=>Number.isFinite(i)&&Math.abs(i)<=xt)&&o<r,"The protocol's range must be two nu\
mbers, the lower first."),a(e==="linear"||e==="log"&&o>=1/xt,"The protocol's scale must be linear, o\
r log with a positive range."),a(n===null||v(n,"The protocol's resolution")<=r-o,"The protocol's res\
olution must be no wider than its range."),this.low=o,this.high=r,this.scale=e,this.resolution=n}dither(t,e){
let{low:n,high:o,resolution:r}=this;if(r===null||t<n||t>o)return t;let i=(e+.5)/2**16-.5,c=n+Math.abs(
t+i*r-n);return Math.max(o-Math.abs(o-c),n)}toUnit(t){let{low:e,high:n}=this;return this.scale==="li\
near"?(t-e)/(n-e):Math.log(Math.max(t,0)/e)/Math.log(n/e)}};var I=[];for(let s=2;I.length<64;s++)I.every(t=>s%t)&&I.push(s);var vt=s=>s%1*2**32|0,Kt=I.slice(0,8).
map(Math.sqrt).map(vt),Ht=I.map(Math.cbrt).map(vt),y=(s,t)=>s>>>t|s<<32-t;function Mt(s){let t=new Uint8Array(
Math.ceil((s.length+9)/64)*64);t.set(s),t[s.length]=128;let e=new DataView(t.buffer);e.setUint32(t.length-
4,s.length*8);let n=Kt;for(let o=0;o<t.length;o+=64){let r=Array.from({length:16},(c,h)=>e.getInt32(
o+4*h));for(let c=16;c<64;c++){let[h,u]=[r[c-15],r[c-2]],f=y(h,7)^y(h,18)^h>>>3,m=y(u,17)^y(u,19)^u>>>
10;r[c]=r[c-16]+f+r[c-7]+m|0}let i=r.reduce(Yt,n);n=n.map((c,h)=>c+i[h]|0)}return n.map(o=>(o>>>0).toString(
16).padStart(8,"0")).join("")}function Yt([s,t,e,n,o,r,i,c],h,u){let f=o&r^~o&i,m=s&t^s&e^t&e,w=c+(y(
o,6)^y(o,11)^y(o,25))+f+Ht[u]+h,d=(y(s,2)^y(s,13)^y(s,22))+m;return[w+d|0,s,t,e,n+w|0,o,r,i]}function At(s){let{alpha:t,format:e,granularity:n,parameters:o,range:r,resolution:i,scale:c}=s,{name:h=null,
one_in:u=null,per:f=null,thresholds:m=[]}=s,{arc:w,positions:d,span:T,threshold:l,threshold_response:g,
weights:O}=o,X=m.length?{cutoff:g.cutoff,weight:g.weight}:void 0,x={alpha:B(t),format:e,granularity:n,
mechanism:'"cells"',parameters:JSON.stringify({arc:w,positions:d,span:T,threshold:l,threshold_response:X,
weights:O}),range:`[${r.map(B)}]`,resolution:i===null?null:B(i),scale:`"${c}"`,...e===2&&{name:JSON.
stringify(h).replace(/[^ -~]/g,qt),one_in:u,per:f,thresholds:`[${m.map(B)}]`}},ht=`{${Object.keys(x).
sort().map(lt=>`"${lt}":${x[lt]}`)}}`;return Mt(new TextEncoder().encode(ht)).slice(0,16)}function qt(s){
return`\\u${s.charCodeAt(0).toString(16).padStart(4,"0")}`}function B(s){if(Object.is(s,-0))return"-\
0.0";let t=s.toExponential(),e=Number(t.split("e")[1]);return e<-4||e>=16?t.replace(/e-(\d)$/,"e-0$1"):
Number.isInteger(s)?`${s}.0`:`${s}`}var _t=2**32,Xt=8,Qt=2**-10,J=class{constructor(t,e,n,o){let r=S(n,"The thresholds",1,Xt);a(r.every(
(c,h)=>Number.isFinite(c)&&(h===0||c>r[h-1]))&&e.low<=r[0]&&r[r.length-1]<=e.high,"The protocol's th\
resholds must be ascending numbers within its range."),this.ends=r.map(c=>c+(e.resolution??0)*Qt),this.
size=r.length+1,this.weight=p(o?.weight,"The thresholds' weight",1,2**16-1),this.cutoff=p(o?.cutoff,
"The thresholds' cutoff",1,_t-1);let i=_t-this.cutoff;a(i%this.size===0&&this.cutoff*this.size/i<=t,
"The protocol's threshold reports would reveal more than its alpha. Write a new one with `streamldp \
plan --save FILE`.")}interval(t,e){return e<this.cutoff?this.ends.filter(n=>t>n).length:e%this.size}};var Zt=2,te=1,ee=86400,se=20,ne=2**-41,N=class{#t;#n;#e;#s;constructor(t){let e=E(t,"protocol",Zt),{
parameters:n,name:o=null,thresholds:r=[]}=e;a(e.mechanism==="cells","This client has only the cells \
mechanism. Plan with --mechanism cells, or use Python."),a(o===null||typeof o=="string","The protoco\
l's name must be text."),this.alpha=v(e.alpha,"The protocol's alpha"),this.sampling=gt(e),this.#t=p(
e.granularity,"The granularity",1,ee),this.#n=new F(e);let i=Math.expm1(Math.min(this.alpha,se))*(1-
ne);this.#e=new G(i,n);let c=n.threshold_response;this.#s=Array.isArray(r)&&!r.length?null:new J(i,this.#n,
r,c);let h=o!==null||this.#s||this.sampling?2:1;this.fingerprint=At(e),a(this.fingerprint===e.fingerprint&&
h===e.format,"The protocol does not match its fingerprint, so it was edited. Write a new one with `s\
treamldp plan --save FILE`."),a(globalThis.crypto?.getRandomValues,"This client needs Web Crypto. Us\
e Node 20 or later.")}randomise({value:t,seconds:e,key:n}){let o=this.#t,r=e===null?null:Math.floor(
e/o)*o;return{format:te,protocol:this.fingerprint,time:r,key:n,z:[this.#o(t)]}}#o(t){let[e,n,o,r]=crypto.
getRandomValues(new Uint32Array(4));if(this.#s&&(r&65535)<this.#s.weight)return this.#e.size+this.#s.
interval(t,o);let i=this.#n.toUnit(this.#n.dither(t,e>>>16));return this.#e.code(i,e&65535,n)}};var rt=class{#t;#n;constructor(t,e=null){this.#t=new N(t),this.#n=new R(this.#t,e)}get alpha(){return this.#t.
alpha}privatise(t,e={}){let n=_(t,e);return this.#n.next().outcome==="granted"?this.#t.randomise(n):
null}};async function V(s,t){let e=new AbortController,n=setTimeout(()=>e.abort(),3e4);try{let o=await fetch(
s,{...t,credentials:"omit",referrerPolicy:"no-referrer",redirect:"error",signal:e.signal}),{ok:r,status:i,
headers:c}=o,h=await o.text();return r?{outcome:"ok",text:h,retryAfterMs:0}:{outcome:i===408||i===429||
i>=500?"retry":i===413?"too large":"refused",text:`it answered ${i} ${JSON.stringify(h.trim().slice(
0,200))}`,retryAfterMs:oe(c.get("Retry-After")??"")}}catch{return{outcome:"retry",text:"it cannot be\
 reached, redirects, or does not allow this page's origin",retryAfterMs:0}}finally{clearTimeout(n)}}
function W(s,t){let e=Math.min(1e3*2**(s-1),6e4);return Math.max(t.retryAfterMs,e/2)+Math.random()*e/
2}function oe(s){let t=/^\d+$/.test(s)?1e3*Number(s):Date.parse(s)-Date.now();return t>0?Math.min(t,
36e5):0}var re=6;function z(s){let t=null;try{t=new URL(s??new URL(".",import.meta.url),globalThis.location?.
href)}catch{}return a(t&&/^https?:$/.test(t.protocol)&&!t.username&&!t.password&&!t.search,`Give the\
 collector's address, such as { collector: "https://collector.example" }.`),t.pathname.endsWith("/")||
(t.pathname+="/"),t}function it(s){let t=typeof STREAMLDP_PROTOCOLS>"u"?null:STREAMLDP_PROTOCOLS;return t&&
import.meta.url.replace(/[^/?#]*([?#].*)?$/,"")===s.href?new Map(t):null}function Rt(s,t){let e=it(s);
return t?e?.get(t):e?.values().next().value}async function Nt(s,t){let e=t?`protocols/${encodeURIComponent(
t)}`:"protocol",n=new URL(`${e}.json`,s);for(let o=1;;o++){let r=await V(n);if(r.outcome==="ok")return r.
text;a(r.outcome==="retry"&&o<re,`There is no protocol from ${n}: ${r.text}.`),await new Promise(i=>setTimeout(
i,W(o,r)))}}var ie=1e3,It=65536,ce=It/2,ae=6e5,he=6e4,kt=6e4,ct=class s{id=D();lines=[];bytes=0;tried=!1;keptAlive=!1;constructor(t,e=Date.
now()){this.made=e;for(let n of t)this.add(n)}add(t){this.lines.push(t),this.bytes+=new TextEncoder().
encode(t).length}get open(){return!this.tried&&this.bytes<ce&&Date.now()-this.made<he}halves(){let{lines:t,
made:e}=this,n=t.length>>1;return[new s(t.slice(0,n),e),new s(t.slice(n),e)]}},K=class{#t;#n;#e;#s=[];#o=0;#i=0;#r=!1;#c=null;constructor(t,e,n){
this.#t=t,this.#n=e,this.#e=n}get paused(){return Date.now()<this.#i}add(t){let e=JSON.stringify(t)+
`
`,n=this.#s[this.#s.length-1];if(n?.open)return n.add(e);this.#s.push(new ct([e])),n?n.tried||this.hurry():
this.#d("addEventListener"),!this.#r&&!this.#c&&this.#a(ie),globalThis.document?.hidden&&!this.#o&&queueMicrotask(
this.#l)}hurry(){this.#c&&!this.#o&&this.#h()}#a(t){this.#c=setTimeout(()=>this.#h(),t),this.#o&&this.#c.
unref?.()}async#h(){for(clearTimeout(this.#c),this.#c=null,this.#r=!0;this.#s.length&&!this.#c;){let t=await this.#p(
this.#s[0],!1);t&&this.#a(W(++this.#o,t))}this.#r=!1}#l=()=>{let t=0;for(let e of[...this.#s]){if((t+=
e.bytes)>It)break;e.keptAlive||(e.keptAlive=!0,this.#p(e,!0).then(()=>e.keptAlive=!1))}};#u=()=>document.
hidden&&this.#l();#d(t){globalThis.document&&(document[t]("visibilitychange",this.#u),window[t]("pag\
ehide",this.#l))}async#p(t,e){if(Date.now()-t.made>ae)return this.#f(t),this.#e.drop(t.lines.length,
"The collector did not confirm them in ten minutes."),null;t.tried=!0;let n=new URL(this.#t),o=new Headers;
e?(n.searchParams.set("id",t.id),this.#n&&n.searchParams.set("token",this.#n)):(o.set("Idempotency-K\
ey",t.id),this.#n&&o.set("Authorization",`Bearer ${this.#n}`));let r=t.lines.join("");if(e&&!("keepa\
live"in Request.prototype))return navigator.sendBeacon(n,r),null;let i=await V(n,{method:"POST",body:r,
headers:o,keepalive:e});return!this.#s.includes(t)||this.#m(t,i)?null:i}#m(t,{outcome:e,text:n}){let o=t.
lines.length,r=e==="ok"?le(n,o):null;if(r){this.#f(t);for(let i of r.reasons)this.#e.warn(`The colle\
ctor rejected reports: ${JSON.stringify(i)}.`),i==="another protocol"&&(this.#i=Date.now()+kt);this.#e.
settle("rejected",r.rejected),this.#e.settle("accepted",o-r.rejected)}else if(e==="too large"&&o>1)this.#s.
splice(this.#s.indexOf(t),1,...t.halves());else if(e==="too large"||e==="refused")this.#f(t),this.#i=
Date.now()+kt,this.#e.drop(o,`Check the address ${this.#t} and the token: ${n}.`);else{let i=e==="ok"?
"its answer is not a streamldp collector's":n;return this.#e.warn(`Sending to ${this.#t} failed, and\
 will be tried again: ${i}.`),!1}return!0}#f(t){this.#o=0,this.#s.splice(this.#s.indexOf(t),1),this.#s.
length||this.#d("removeEventListener")}};function le(s,t){try{let{accepted:e,rejected:n,reasons:o}=JSON.
parse(s);return![e,n].every(i=>Number.isInteger(i)&&i>=0)||e+n!==t?null:{rejected:n,reasons:Object.keys(
o??{})}}catch{return null}}var Lt=globalThis.process,L=new Set;function $t(){for(let s of L)s.warn(`The program is ending. Repo\
rts not delivered: ${s.counts.waiting}.`)}var H=class{counts={accepted:0,rejected:0,notChosen:0,overBudget:0,
dropped:0,waiting:0};#t=new Set;#n=new Set;admit(){this.counts.waiting++,L.size||Lt?.on?.("exit",$t),
L.add(this)}settle(t,e){if(this.counts[t]+=e,this.counts.waiting-=e,!this.counts.waiting){L.delete(this),
L.size||Lt?.off?.("exit",$t);for(let n of this.#n)n()}}drop(t,e){this.warn(`Dropping reports. ${e}`),
this.settle("dropped",t)}warn(t){this.#t.has(t)||console.warn(`streamldp: ${t}`),this.#t.add(t)}emptied(t){
return new Promise(e=>{let n=()=>{clearTimeout(o),this.#n.delete(n),e(!this.counts.waiting)},o=setTimeout(
n,this.counts.waiting?t:0);this.#n.add(n)})}};function Y(s){let t=document.hidden,e=()=>{t=document.hidden,removeEventListener("pagehide",s),t&&addEventListener(
"pagehide",s,{once:!0})};addEventListener("visibilitychange",e,!0),addEventListener("pagehide",()=>{
t||addEventListener("visibilitychange",s,{once:!0})})}function Pt(s){addEventListener("pageshow",t=>t.
persisted&&s(),!0)}var at=new Set,q=class{#t;#n;#e=!0;#s=null;#o=0;constructor(t,e){this.#t=t,this.#n=e,document.addEventListener(
"visibilitychange",()=>this.#i()),Y(()=>{let n=this.use();n&&St(n)}),Pt(()=>{this.#e=!0,e()})}get due(){
return this.#e&&!(this.#s&&C(this.#s))}async renew(){[this.#s]=await this.#t.take(1,!0),at.add(this),
this.#i()}use(){let t=this.#s;return this.#s=null,this.#e=!1,at.delete(this),t&&C(t)?t:null}takeOver(){
for(let t of at)if(t.#t.kind===this.#t.kind&&t.#s?.outcome==="granted")return t.use();return null}#i(){
if(clearTimeout(this.#o),!this.#e||document.hidden)return;let t=this.#s?1e3*this.#s.until-Date.now():
0;t<=0?this.#n():this.#o=setTimeout(()=>this.#i(),Math.min(t,2147483647))}};var fe=1e4,$=class{#t=new H;#n;#e;#s;#o;#i=null;#r=[];#c=!1;#a=0;constructor(t={}){P(t,["collector",
"measurement","protocol","budget","token"]);let{collector:e,measurement:n,protocol:o,budget:r=null,token:i=null}=t;
a(!n||!o,"Give the measurement's name or its protocol, not both."),a(i===null||typeof i=="string"&&/^[!-~]+$/.
test(i),"The token must be ASCII text with no spaces or line breaks."),U(r),this.#e=z(e),this.#s=n,this.#o=
r,this.#n=new K(new URL("reports",this.#e),i,this.#t),o&&this.#u(o),this.#h()}get counts(){return{...this.#t.
counts}}report(t,e={}){let n=_(t,e);if(this.#t.admit(),this.#n.paused)this.#t.drop(1,"The collector \
refuses them, so none are made for a minute.");else if(this.#t.counts.waiting>fe)this.#t.drop(1,"The\
 queue is full. Await flush() between large batches.");else return new Promise(o=>{this.#r.push({event:n,
resolve:o}),this.#h()});return Promise.resolve(!1)}async flush(t=10){a(typeof t=="number"&&t>=0,"flu\
sh takes the seconds to wait at most."),this.#a++,this.#n.hurry();let e=await this.#t.emptied(Math.min(
1e3*t,2147483647));return this.#a--,e}async#h(){if(!this.#c){this.#c=!0;try{let{protocol:t,limits:e,
reservation:n}=this.#i??this.#u(Rt(this.#e,this.#s)??await Nt(this.#e,this.#s));for(;this.#r.length||
n?.due;){if(!this.#r.length){await n?.renew();continue}let o=e.stored?n?.use():e.next();for(let r of o?
[o]:await e.take(this.#r.length)){let i=r.outcome==="overBudget"&&n?.takeOver();this.#l(t,i||r)}this.#a&&
this.#n.hurry()}}catch(t){let{message:e}=t;this.#t.drop(this.#r.length,e);for(let{resolve:n}of this.#r.
splice(0))n(!1)}this.#c=!1}}#l(t,{outcome:e}){let{event:n,resolve:o}=this.#r.shift();e==="granted"?this.#n.
add(t.randomise(n)):this.#t.settle(e,1),o(e==="granted")}#u(t){let e=new N(t),n=new R(e,this.#o),r=n.
stored&&"document"in globalThis?new q(n,()=>this.#h()):null;return this.#i={protocol:e,limits:n,reservation:r}}};var de=["lcp","inp","cls","fcp","ttfb"],pe=["lcp","fcp","ttfb"],me=3e5;function ge(s={}){P(s,["key",
"collector","protocols","budget","token"]);let{key:t=null,protocols:e,...n}=s;if(_(0,{key:t}),!globalThis.
document)return()=>{};let o=new Map,r=new Map;function i(l){let g=e?.[l]?{protocol:e[l]}:{measurement:l},
O=r.get(l)??new $({...n,...g});return r.set(l,O),O}function c(l){let g=o.get(l);!g||g.sent||(g.sent=
!0,i(l).report(g.metric.value,{key:t}))}let h=()=>o.forEach((l,g)=>c(g)),u=matchMedia("(hover: none)\
 and (pointer: coarse)").matches,f=0;function m(){clearTimeout(f),f=0}function w(){if(!document.hidden)
return m();if(pe.forEach(c),u)return h();f||=setTimeout(()=>(m(),h()),me)}document.addEventListener(
"visibilitychange",w),document.addEventListener("freeze",h),Y(()=>{h();for(let l of o.values())l.left=
!0});let d=it(z(n.collector)),T=de.filter(l=>d?.has(l)??!0);for(let l of e?Object.keys(e):T)i(l);return l=>{
a(typeof l?.name=="string"&&Number.isFinite(l.value),"Pass this function to the web-vitals library, \
as in onLCP(send).");let{id:g,navigationId:O,value:X}=l,x=l.name.toLowerCase(),k=o.get(x);if(k?.left?
k.metric.id!==g:k?.metric.navigationId!==O)c(x);else if(k?.sent)return;o.set(x,{metric:{name:x,id:g,
navigationId:O,value:X},sent:!1,left:!1}),document.hidden&&w()}}export{A as Budget,rt as Client,$ as Reporter,M as StreamLDPError,ge as vitals};
