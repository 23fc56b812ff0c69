// The streamldp client (MIT). Built from clients/javascript by 'npm run bundle'.
var A=class extends Error{name="StreamLDPError"},it=4*2**20;function c(s,t){if(!s)throw new A(t)}function N(s,t,e){
if(typeof s=="string")try{s=s.length<=it?JSON.parse(s.trim()):null}catch{s=null}return c(Number.isInteger(
s?.format),`This is not a streamldp ${t}. Pass one that streamldp wrote.`),c(s.format===e,`This ${t}\
 is not in format ${e}, the one that this release reads. Upgrade the client.`),s}function g(s,t){return c(
Number.isFinite(s)&&s>0,`${t} must be a finite number above 0.`),s}function d(s,t,e,o=Number.MAX_SAFE_INTEGER){
return c(Number.isInteger(s)&&e<=s&&s<=o,`${t} must be a whole number from ${e} to ${o}.`),s}function w(s,t,e,o){
return c(Array.isArray(s)&&e<=s.length&&s.length<=o,`${t} must be a list of ${e===o?"":`${e} to `}${o}\
 entries.`),Array.from(s)}var J=1,W=1e3,V=1+2**-49,S=Symbol("spend"),G=Symbol("catchUp"),b=class s{#t;#o;#s=0;#e=new Map;constructor(t,e){
this.#t=g(t,"A budget's alpha"),this.#o=d(e,"A budget's period in seconds",1)}get remaining(){return this.#i(),
Math.max(0,this.#t-this.#n())}toJSON(){let t={alpha:this.#t,period:this.#o};return{format:J,...t,start:this.#s,
spent:[...this.#e]}}static fromJSON(t){let e=N(t,"budget",J),o=new s(e.alpha,e.period);o.#s=d(e.start,
"A budget's start",0);for(let r of w(e.spent,"A budget's spending",0,W)){let[n,i]=w(r,"Each part of \
a budget's spending",2,2);o.#r(g(n,"A report's alpha"),d(i,"A number of reports",1))}return o}[S](t){
if(this.#i(),!this.#e.has(t)&&this.#e.size===W)return!1;let e=(this.#t*V-this.#n())/t>=1;return e&&this.#r(
t,1),e}[G](t){if(!(t.#s<this.#s)){t.#s>this.#s&&this.#e.clear(),this.#s=t.#s;for(let[e,o]of t.#e)this.#e.
set(e,Math.max(o,this.#e.get(e)??0))}}#r(t,e){this.#e.set(t,(this.#e.get(t)??0)+e)}#n(){let t=0;for(let[
e,o]of this.#e)t+=e*o;return t}#i(){let t=Math.floor(Date.now()/1e3);t>=this.#s+this.#o&&(this.#s=t-
t%this.#o,this.#e.clear())}};function O(s,t=0){s!==null&&(c(s instanceof b,"The budget must be a Bud\
get, such as new Budget(5, 86400)."),c(t<=s.toJSON().alpha*V,`One report costs alpha = ${t}, which i\
s more than the whole budget. Raise the budget, or use a protocol with a smaller alpha.`))}var m=2**32,P=2**16,Y=8192,at=128,ct=20,ht=2**-41,_=class{constructor(t,e){let o=(y,D,nt)=>d(e?.[y],
`The protocol's ${y}`,D,nt),r=o("positions",4,Y),n=o("arc",1,r/2),i=o("span",m/4,m-m/256),a=o("thres\
hold",1,m-1),h=Math.min(at,Y/r),l=w(e.weights,"The level weights",1,h),u=0,p=l.map(y=>u+=d(y,"A leve\
l's weight",0,P)),T=a*r/(n*(m-a)),U=Math.expm1(Math.min(t,ct))*(1-ht);for(let[y,D]of[[(r&r-1)===0,"p\
ositions must be a power of two"],[a%(n*r)===0,"threshold must be a multiple of arc \xD7 positions"],
[u===P,`level weights must add up to ${P}`],[T<=U,"reports would reveal more than its alpha"]])c(y,`\
The protocol's ${D}. Write a new one with \`streamldp plan --save FILE\`.`);this.positions=r,this.arc=
n,this.span=i,this.threshold=a,this.levelEnds=p}code(t,e,o){let{positions:r,arc:n,threshold:i}=this,
a=1+this.levelEnds.findIndex(p=>e<p),h=Math.imul(this.#t(t),a)>>>0,l=Math.floor(h/(m/r)),u=o<i?Math.
floor(o/(i/n)):o;return(a-1)*r+(l+u)%r}#t(t){let e=Math.floor((m-this.span)/3);return t<0?m-e:t>1?this.
span+e:Math.floor(t*this.span)}};var z=1e100,$=class{constructor({range:t,scale:e,resolution:o}){let[r,n]=w(t,"The protocol's range",
2,2);c([r,n].every(i=>Number.isFinite(i)&&Math.abs(i)<=z)&&r<n,"The protocol's range must be two num\
bers, the lower first."),c(e==="linear"||e==="log"&&r>=1/z,"The protocol's scale must be linear, or \
log with a positive range."),c(o===null||g(o,"The protocol's resolution")<=n-r,"The protocol's resol\
ution must be no wider than its range."),this.low=r,this.high=n,this.scale=e,this.resolution=o}dither(t,e){
let{low:o,high:r,resolution:n}=this;if(n===null||t<o||t>r)return t;let i=(e+.5)/2**16-.5,a=o+Math.abs(
t+i*n-o);return Math.max(r-Math.abs(r-a),o)}toUnit(t){let{low:e,high:o}=this;return this.scale==="li\
near"?(t-e)/(o-e):Math.log(Math.max(t,0)/e)/Math.log(o/e)}};var K=256,lt=Date.UTC(9800,0,1)/1e3,ut=Date.UTC(200,0,2)/1e3;function R(s,t){c(Number.isFinite(s),"T\
he value must be a finite number. Leave out missing values."),c(typeof t=="object"&&t!==null&&!(t instanceof
Date),"Give the time and the key by name, as in (value, { time, key }).");let{time:e=null,key:o=null}=t;
o!==null&&pt(o);let r=e instanceof Date?e.getTime()/1e3:e;return c(r===null||typeof r=="number"&&ut<=
r&&r<lt,"A time must be a Date, or seconds (not milliseconds) since 1970, in the years 200 to 9799."),
{seconds:r,key:o}}function pt(s){c(typeof s=="string"&&[s,s.normalize()].every(t=>[...t].length<=K),
`A key must be null, or text of at most ${K} characters.`),c(!/\p{Surrogate}/u.test(s),"The key hold\
s half of a character (a lone surrogate). Cut text between whole characters.")}var E=[];for(let s=2;E.length<64;s++)E.every(t=>s%t)&&E.push(s);var q=s=>s%1*2**32|0,ft=E.slice(0,8).
map(Math.sqrt).map(q),dt=E.map(Math.cbrt).map(q),f=(s,t)=>s>>>t|s<<32-t;function H(s){let t=new Uint8Array(
Math.ceil((s.length+9)/64)*64);t.set(s),t[s.length]=128;let e=new DataView(t.buffer);e.setUint32(t.length-
4,s.length*8);let o=ft;for(let r=0;r<t.length;r+=64){let n=Array.from({length:16},(a,h)=>e.getInt32(
r+4*h));for(let a=16;a<64;a++){let[h,l]=[n[a-15],n[a-2]],u=f(h,7)^f(h,18)^h>>>3,p=f(l,17)^f(l,19)^l>>>
10;n[a]=n[a-16]+u+n[a-7]+p|0}let i=n.reduce(mt,o);o=o.map((a,h)=>a+i[h]|0)}return o.map(r=>(r>>>0).toString(
16).padStart(8,"0")).join("")}function mt([s,t,e,o,r,n,i,a],h,l){let u=r&n^~r&i,p=s&t^s&e^t&e,T=a+(f(
r,6)^f(r,11)^f(r,25))+u+dt[l]+h,U=(f(s,2)^f(s,13)^f(s,22))+p;return[T+U|0,s,t,e,o+T|0,r,n,i]}function Q({alpha:s,format:t,granularity:e,parameters:o,range:r,resolution:n,scale:i}){let{arc:a,positions:h,
span:l,threshold:u,weights:p}=o,T=`{"alpha":${j(s)},"format":${t},"granularity":${e},"mechanism":"ce\
lls","parameters":${JSON.stringify({arc:a,positions:h,span:l,threshold:u,weights:p})},"range":[${r.map(
j)}],"resolution":${n===null?null:j(n)},"scale":"${i}"}`;return H(new TextEncoder().encode(T)).slice(
0,16)}function j(s){if(Object.is(s,-0))return"-0.0";let t=s.toExponential(),e=Number(t.split("e")[1]);
return e<-4||e>=16?t.replace(/e-(\d)$/,"e-0$1"):Number.isInteger(s)?`${s}.0`:`${s}`}var gt=1,wt=1,Tt=86400,x=class{#t;#o;#s;#e;#r;#n;constructor(t,e=null){let o=N(t,"protocol",gt);c(o.
mechanism==="cells","This client has only the cells mechanism. Plan with --mechanism cells, or use P\
ython."),this.#t=g(o.alpha,"The protocol's alpha"),this.#s=d(o.granularity,"The granularity",1,Tt),this.#e=
new $(o),this.#r=new _(this.#t,o.parameters),this.#o=Q(o),c(this.#o===o.fingerprint,"The protocol do\
es not match its fingerprint, so it was edited. Write a new one with `streamldp plan --save FILE`."),
O(e,this.#t),c(globalThis.crypto?.getRandomValues,"This client needs Web Crypto. Use Node 20 or late\
r."),this.#n=e}get alpha(){return this.#t}privatise(t,e={}){let{seconds:o,key:r}=R(t,e);if(this.#n&&
!this.#n[S](this.#t))return null;let[n,i]=globalThis.crypto.getRandomValues(new Uint32Array(2)),a=this.#e.
toUnit(this.#e.dither(t,n>>>16)),h=this.#r.code(a,n&65535,i),l=this.#s,u=o===null?null:Math.floor(o/
l)*l;return{format:wt,protocol:this.#o,time:u,key:r,z:[h]}}};var yt="streamldp",bt=1,B="budgets";async function X(s,t,e){let o=()=>{let n=0;for(;n<e&&s[S](t);)n++;
return n};if(!globalThis.indexedDB&&!globalThis.document)return o();let r=await St();try{let n=r.transaction(
B,"readwrite",{durability:"strict"}),i=n.objectStore(B),{period:a}=s.toJSON(),h=await Z(i.get(a));h!==
void 0&&s[G](b.fromJSON(h));let l=o();return l&&i.put(JSON.stringify(s),a),await new Promise((u,p)=>{
n.oncomplete=()=>u(l),n.onabort=()=>p(n.error)})}finally{r.close()}}function St(){let s=indexedDB.open(
yt,bt);return s.onupgradeneeded=()=>s.result.createObjectStore(B),Z(s)}function Z(s){return new Promise(
(t,e)=>{s.onsuccess=()=>t(s.result),s.onerror=()=>e(s.error)})}async function k(s,t){try{let e=await fetch(s,{...t,credentials:"omit",referrerPolicy:"no-referrer",
redirect:"error",signal:AbortSignal.timeout(3e4)}),{ok:o,status:r,headers:n}=e,i=await e.text();return o?
{outcome:"ok",text:i,retryAfterMs:0}:{outcome:r===408||r===429||r>=500?"retry":"refused",text:`it an\
swered ${r} ${JSON.stringify(i.trim().slice(0,200))}`,retryAfterMs:Ot(n.get("Retry-After")??"")}}catch{
return{outcome:"retry",text:"it cannot be reached, redirects, or does not allow this page's origin",
retryAfterMs:0}}}function I(s,t){let e=Math.min(1e3*2**(s-1),6e4);return Math.max(t.retryAfterMs,e/2)+
Math.random()*e/2}function Ot(s){let t=/^\d+$/.test(s)?1e3*Number(s):Date.parse(s)-Date.now();return t>
0?Math.min(t,36e5):0}var tt=globalThis.process,M=new Set;function et(){for(let s of M)s.warn(`${s.counts.waiting} reports\
 were not delivered. Await flush() before exit.`)}var v=class{counts={accepted:0,rejected:0,overBudget:0,
dropped:0,waiting:0};#t=new Set;#o=new Set;admit(){this.counts.waiting++,M.size||tt?.on?.("exit",et),
M.add(this)}settle(t,e){if(this.counts[t]+=e,this.counts.waiting-=e,!this.counts.waiting){M.delete(this),
M.size||tt?.off?.("exit",et);for(let o of this.#o)o()}}drop(t,e){this.warn(`Dropping reports. ${e}`),
this.settle("dropped",t)}warn(t){this.#t.has(t)||console.warn(`streamldp: ${t}`),this.#t.add(t)}emptied(t){
return new Promise(e=>{let o=()=>{clearTimeout(r),this.#o.delete(o),e(!this.counts.waiting)},r=setTimeout(
o,this.counts.waiting?t:0);this.#o.add(o)})}};var Et=1e3,ot=65536,xt=ot/2,Mt=6e5,st=6e4,F=class{id=crypto.getRandomValues(new Uint8Array(16)).reduce(
(t,e)=>t+Nt(e),"");body="";bytes=0;count=0;firstTry=null;keptAlive=!1},L=class{#t;#o;#s;#e=[];#r=0;#n=0;#i=!1;#a=null;constructor(t,e,o){
this.#t=t,this.#o=e,this.#s=o}get paused(){return Date.now()<this.#n}add(t){let e=JSON.stringify(t)+
`
`,o=new TextEncoder().encode(e).length,r=this.#e.at(-1);r||this.#p("addEventListener"),(!r||r.firstTry!==
null||r.bytes+o>xt)&&this.#e.push(r=new F),r.body+=e,r.bytes+=o,r.count++,!this.#i&&!this.#a&&this.#c(
Et),this.#e.length>1&&this.hurry(),globalThis.document?.hidden&&!this.#r&&r.count===1&&queueMicrotask(
this.#l)}hurry(){this.#a&&!this.#r&&this.#h()}#c(t){this.#a=setTimeout(()=>this.#h(),t),this.#r&&this.#a.
unref?.()}async#h(){for(clearTimeout(this.#a),this.#a=null,this.#i=!0;this.#e.length&&!this.#a;){let t=await this.#f(
this.#e[0],!1);this.#r=t?this.#r+1:0,t&&this.#c(I(this.#r,t))}this.#i=!1}#l=()=>{let t=0;for(let e of[
...this.#e]){if((t+=e.bytes)>ot)break;e.keptAlive||(e.keptAlive=!0,this.#f(e,!0).then(()=>e.keptAlive=
!1))}};#u=()=>document.hidden&&this.#l();#p(t){globalThis.document&&(document[t]("visibilitychange",
this.#u),window[t]("pagehide",this.#l))}async#f(t,e){if(t.firstTry??=Date.now(),Date.now()-t.firstTry>
Mt)return this.#d(t),this.#s.drop(t.count,"The collector did not confirm them in ten minutes."),null;
let o=new URL(this.#t),r={...this.#o};e?o.searchParams.set("id",t.id):r["Idempotency-Key"]=t.id;let n=await k(
o,{method:"POST",body:t.body,headers:r,keepalive:e});return!this.#e.includes(t)||this.#m(t,n)?null:n}#m(t,{
outcome:e,text:o}){let r=e==="ok"?At(o,t.count):null;if(!r&&e!=="refused"){let n=e==="ok"?"its answe\
r is not a streamldp collector's":o;return this.#s.warn(`Sending to ${this.#t} failed, and will be t\
ried again: ${n}.`),!1}if(this.#d(t),!r)return this.#n=Date.now()+st,this.#s.drop(t.count,`Check the\
 address ${this.#t} and the token: ${o}.`),!0;for(let n of r.reasons)this.#s.warn(`The collector rej\
ected reports: ${JSON.stringify(n)}.`),n==="another protocol"&&(this.#n=Date.now()+st);return this.#s.
settle("rejected",r.rejected),this.#s.settle("accepted",t.count-r.rejected),!0}#d(t){this.#e.splice(
this.#e.indexOf(t),1),this.#e.length||this.#p("removeEventListener")}};function At(s,t){try{let{accepted:e,
rejected:o,reasons:r}=JSON.parse(s);return[e,o].every(n=>Number.isInteger(n)&&n>=0&&n<=t)?{rejected:o,
reasons:o?Object.keys(r??{"no reason given":1}):[]}:null}catch{return null}}function Nt(s){return s.
toString(16).padStart(2,"0")}var rt=1e4,_t=6,$t=2**31-1,C=class{#t=new v;#o;#s;#e;#r=null;#n=null;#i=[];#a=!1;#c=0;constructor(t={}){
c(typeof t=="object"&&t!==null&&!(t instanceof URL),'Give the options by name: new Reporter({ collec\
tor: "https://..." }).');let{collector:e,measurement:o,protocol:r,budget:n=null,token:i,...a}=t;c(!Object.
keys(a).length,`${Object.keys(a)} is not among collector, measurement, protocol, budget and token.`),
c(!o||!r,"Give the measurement's name or its protocol, not both."),c(i==null||typeof i=="string"&&/^[!-~]+$/.
test(i),"The token must be ASCII text with no spaces or line breaks."),O(n);let h=Rt(e??new URL(".",
import.meta.url)),l=o?`protocols/${encodeURIComponent(o)}`:"protocol";this.#e=new URL(`${l}.json`,h);
let u=i?{Authorization:`Bearer ${i}`}:{};this.#s=u,this.#o=new L(new URL("reports",h),u,this.#t),this.#r=
n,r?this.#u(r):this.#h()}get counts(){return{...this.#t.counts}}report(t,e={}){let{seconds:o,key:r}=R(
t,e);if(this.#t.admit(),this.#o.paused)this.#t.drop(1,"The collector refuses them, so none are made \
for a minute.");else if(this.#t.counts.waiting>rt)this.#t.drop(1,`${rt} are already waiting for the \
collector.`);else return new Promise(n=>{this.#i.push({value:t,labels:{time:o??new Date,key:r},resolve:n}),
this.#a||this.#h()});return Promise.resolve(!1)}async flush(t=10){c(typeof t=="number"&&t>=0,"flush \
takes the seconds to wait at most."),this.#c++,this.#o.hurry();let e=await this.#t.emptied(Math.min(
1e3*t,$t));return this.#c--,e}async#h(){this.#a=!0;try{let t=this.#n??this.#u(await this.#p());for(;this.#i.
length;)await this.#l(t,this.#i.length)}catch(t){let{message:e}=t;this.#t.drop(this.#i.length,e);for(let{
resolve:o}of this.#i.splice(0))o(!1)}this.#a=!1}async#l(t,e){let o=this.#r?await X(this.#r,t.alpha,e):
e;this.#i.splice(0,e).forEach(({value:r,labels:n,resolve:i},a)=>{let h=a<o&&t.privatise(r,n);h?this.#o.
add(h):this.#t.settle("overBudget",1),i(!!h)}),this.#c&&this.#o.hurry()}#u(t){let e=new x(t);return O(
this.#r,e.alpha),this.#n=e}async#p(){for(let t=1;;t++){let e=await k(this.#e,{headers:this.#s});if(e.
outcome==="ok")return e.text;c(e.outcome==="retry"&&t<_t,`There is no protocol from ${this.#e}: ${e.
text}.`),await new Promise(o=>setTimeout(o,I(t,e)))}}};function Rt(s){let t=null;try{t=new URL(s,globalThis.
location?.href)}catch{}return c(t&&/^https?:$/.test(t.protocol)&&!t.username&&!t.password&&!t.search,
`Give the collector's address, such as { collector: "https://collector.example" }.`),t.pathname.endsWith(
"/")||(t.pathname+="/"),t}export{b as Budget,x as Client,C as Reporter,A as StreamLDPError};
