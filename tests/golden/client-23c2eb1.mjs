// The streamldp client (MIT). Built from clients/javascript by 'npm run bundle'.
var b=class extends Error{name="StreamLDPError"},rt=4*2**20;function c(o,t){if(!o)throw new b(t)}function _(o,t,e){
if(typeof o=="string")try{o=o.length<=rt?JSON.parse(o.trim()):null}catch{o=null}return c(Number.isInteger(
o?.format),`This is not a streamldp ${t}. Pass one that streamldp wrote.`),c(o.format===e,`This ${t}\
 is not in format ${e}, the one that this release reads. Upgrade the client.`),o}function g(o,t){return c(
Number.isFinite(o)&&o>0,`${t} must be a finite number above 0.`),o}function d(o,t,e,s=Number.MAX_SAFE_INTEGER){
return c(Number.isInteger(o)&&e<=o&&o<=s,`${t} must be a whole number from ${e} to ${s}.`),o}function w(o,t,e,s){
return c(Array.isArray(o)&&e<=o.length&&o.length<=s,`${t} must be a list of ${e===s?"":`${e} to `}${s}\
 entries.`),Array.from(o)}var J=1,W=1e3,V=1+2**-49,O=Symbol("spend"),P=Symbol("catchUp"),S=class o{#e;#o;#s=0;#t=new Map;constructor(t,e){
this.#e=g(t,"A budget's alpha"),this.#o=d(e,"A budget's period in seconds",1)}get remaining(){return this.#a(),
Math.max(0,this.#e-this.#n())}toJSON(){let t={alpha:this.#e,period:this.#o};return{format:J,...t,start:this.#s,
spent:[...this.#t]}}static fromJSON(t){let e=_(t,"budget",J),s=new o(e.alpha,e.period);s.#s=d(e.start,
"A budget's start",0);for(let n of w(e.spent,"A budget's spending",0,W)){let[r,i]=w(n,"Each part of \
a budget's spending",2,2);s.#r(g(r,"A report's alpha"),d(i,"A number of reports",1))}return s}[O](t){
if(this.#a(),!this.#t.has(t)&&this.#t.size===W)return!1;let e=(this.#e*V-this.#n())/t>=1;return e&&this.#r(
t,1),e}[P](t){if(!(t.#s<this.#s)){t.#s>this.#s&&this.#t.clear(),this.#s=t.#s;for(let[e,s]of t.#t)this.#t.
set(e,Math.max(s,this.#t.get(e)??0))}}#r(t,e){this.#t.set(t,(this.#t.get(t)??0)+e)}#n(){let t=0;for(let[
e,s]of this.#t)t+=e*s;return t}#a(){let t=Math.floor(Date.now()/1e3);t>=this.#s+this.#o&&(this.#s=t-
t%this.#o,this.#t.clear())}};function E(o,t=0){o!==null&&(c(o instanceof S,"The budget must be a Bud\
get, such as new Budget(5, 86400)."),c(t<=o.toJSON().alpha*V,`One report costs alpha = ${t}, which i\
s more than the whole budget. Raise the budget, or use a protocol with a smaller alpha.`))}var m=2**32,G=2**16,Y=8192,it=128,at=20,ct=2**-41,N=class{constructor(t,e){let s=(y,D,nt)=>d(e?.[y],
`The protocol's ${y}`,D,nt),n=s("positions",4,Y),r=s("arc",1,n/2),i=s("span",m/4,m-m/256),a=s("thres\
hold",1,m-1),h=Math.min(it,Y/n),l=w(e.weights,"The level weights",1,h),u=0,f=l.map(y=>u+=d(y,"A leve\
l's weight",0,G)),T=a*n/(r*(m-a)),U=Math.expm1(Math.min(t,at))*(1-ct);for(let[y,D]of[[(n&n-1)===0,"p\
ositions must be a power of two"],[a%(r*n)===0,"threshold must be a multiple of arc \xD7 positions"],
[u===G,`level weights must add up to ${G}`],[T<=U,"reports would reveal more than its alpha"]])c(y,`\
The protocol's ${D}. Write a new one with \`streamldp plan --save FILE\`.`);this.positions=n,this.arc=
r,this.span=i,this.threshold=a,this.levelEnds=f}code(t,e,s){let{positions:n,arc:r,threshold:i}=this,
a=1+this.levelEnds.findIndex(f=>e<f),h=Math.imul(this.#e(t),a)>>>0,l=Math.floor(h/(m/n)),u=s<i?Math.
floor(s/(i/r)):s;return(a-1)*n+(l+u)%n}#e(t){let e=Math.floor((m-this.span)/3);return t<0?m-e:t>1?this.
span+e:Math.floor(t*this.span)}};var z=1e100,k=class{constructor({range:t,scale:e,resolution:s}){let[n,r]=w(t,"The protocol's range",
2,2);c([n,r].every(i=>Number.isFinite(i)&&Math.abs(i)<=z)&&n<r,"The protocol's range must be two num\
bers, the lower first."),c(e==="linear"||e==="log"&&n>=1/z,"The protocol's scale must be linear, or \
log with a positive range."),c(s===null||g(s,"The protocol's resolution")<=r-n,"The protocol's resol\
ution must be no wider than its range."),this.low=n,this.high=r,this.scale=e,this.resolution=s}dither(t,e){
let{low:s,high:n,resolution:r}=this;if(r===null||t<s||t>n)return t;let i=(e+.5)/2**16-.5,a=s+Math.abs(
t+i*r-s);return Math.max(n-Math.abs(n-a),s)}toUnit(t){let{low:e,high:s}=this;return this.scale==="li\
near"?(t-e)/(s-e):Math.log(Math.max(t,0)/e)/Math.log(s/e)}};var q=256,ht=Date.UTC(9800,0,1)/1e3,lt=Date.UTC(200,0,2)/1e3;function R(o,t){c(Number.isFinite(o),"T\
he value must be a finite number. Leave out missing values."),c(typeof t=="object"&&t!==null&&!(t instanceof
Date),"Give the time and the key by name, as in (value, { time, key }).");let{time:e=null,key:s=null}=t;
s!==null&&ut(s);let n=e instanceof Date?e.getTime()/1e3:e;return c(n===null||typeof n=="number"&&lt<=
n&&n<ht,"A time must be a Date, or seconds (not milliseconds) since 1970, in the years 200 to 9799."),
{seconds:n,key:s}}function ut(o){c(typeof o=="string"&&[o,o.normalize()].every(t=>[...t].length<=q),
`A key must be null, or text of at most ${q} characters.`),c(!/\p{Surrogate}/u.test(o),"The key hold\
s half of a character (a lone surrogate). Cut text between whole characters.")}var M=[];for(let o=2;M.length<64;o++)M.every(t=>o%t)&&M.push(o);var H=o=>o%1*2**32|0,pt=M.slice(0,8).
map(Math.sqrt).map(H),ft=M.map(Math.cbrt).map(H),p=(o,t)=>o>>>t|o<<32-t;function K(o){let t=new Uint8Array(
Math.ceil((o.length+9)/64)*64);t.set(o),t[o.length]=128;let e=new DataView(t.buffer);e.setUint32(t.length-
4,o.length*8);let s=pt;for(let n=0;n<t.length;n+=64){let r=Array.from({length:16},(a,h)=>e.getInt32(
n+4*h));for(let a=16;a<64;a++){let[h,l]=[r[a-15],r[a-2]],u=p(h,7)^p(h,18)^h>>>3,f=p(l,17)^p(l,19)^l>>>
10;r[a]=r[a-16]+u+r[a-7]+f|0}let i=r.reduce(dt,s);s=s.map((a,h)=>a+i[h]|0)}return s.map(n=>(n>>>0).toString(
16).padStart(8,"0")).join("")}function dt([o,t,e,s,n,r,i,a],h,l){let u=n&r^~n&i,f=o&t^o&e^t&e,T=a+(p(
n,6)^p(n,11)^p(n,25))+u+ft[l]+h,U=(p(o,2)^p(o,13)^p(o,22))+f;return[T+U|0,o,t,e,s+T|0,n,r,i]}function Q({alpha:o,format:t,granularity:e,parameters:s,range:n,resolution:r,scale:i}){let{arc:a,positions:h,
span:l,threshold:u,weights:f}=s,T=`{"alpha":${j(o)},"format":${t},"granularity":${e},"mechanism":"ce\
lls","parameters":${JSON.stringify({arc:a,positions:h,span:l,threshold:u,weights:f})},"range":[${n.map(
j)}],"resolution":${r===null?null:j(r)},"scale":"${i}"}`;return K(new TextEncoder().encode(T)).slice(
0,16)}function j(o){if(Object.is(o,-0))return"-0.0";let t=o.toExponential(),e=Number(t.split("e")[1]);
return e<-4||e>=16?t.replace(/e-(\d)$/,"e-0$1"):Number.isInteger(o)?`${o}.0`:`${o}`}var mt=1,gt=1,wt=86400,x=class{#e;#o;#s;#t;#r;#n;constructor(t,e=null){let s=_(t,"protocol",mt);c(s.
mechanism==="cells","This client has only the cells mechanism. Plan with --mechanism cells, or use P\
ython."),this.#e=g(s.alpha,"The protocol's alpha"),this.#s=d(s.granularity,"The granularity",1,wt),this.#t=
new k(s),this.#r=new N(this.#e,s.parameters),this.#o=Q(s),c(this.#o===s.fingerprint,"The protocol do\
es not match its fingerprint, so it was edited. Write a new one with `streamldp plan --save FILE`."),
E(e,this.#e),c(globalThis.crypto?.getRandomValues,"This client needs Web Crypto. Use Node 20 or late\
r."),this.#n=e}get alpha(){return this.#e}privatise(t,e={}){let{seconds:s,key:n}=R(t,e);if(this.#n&&
!this.#n[O](this.#e))return null;let[r,i]=globalThis.crypto.getRandomValues(new Uint32Array(2)),a=this.#t.
toUnit(this.#t.dither(t,r>>>16)),h=this.#r.code(a,r&65535,i),l=this.#s,u=s===null?null:Math.floor(s/
l)*l;return{format:gt,protocol:this.#o,time:u,key:n,z:[h]}}};var Tt="streamldp",yt=1,B="budgets";async function X(o,t,e){let s=()=>{let n=0;for(;n<e&&o[O](t);)n++;
return n};if(!globalThis.indexedDB&&!globalThis.document)return s();try{return await bt(o,s)}catch(n){
throw new b(`The budget cannot be kept in this browser's IndexedDB: ${n}`)}}async function bt(o,t){let e=await St();
try{let s=e.transaction(B,"readwrite",{durability:"strict"}),n=s.objectStore(B),{period:r}=o.toJSON(),
i=await Z(n.get(r));i!==void 0&&o[P](S.fromJSON(i));let a=t();return a&&n.put(JSON.stringify(o),r),await new Promise(
(h,l)=>{s.oncomplete=()=>h(a),s.onabort=()=>l(s.error)})}finally{e.close()}}function St(){let o=indexedDB.
open(Tt,yt);return o.onupgradeneeded=()=>o.result.createObjectStore(B),Z(o)}function Z(o){return new Promise(
(t,e)=>{o.onsuccess=()=>t(o.result),o.onerror=()=>e(o.error)})}async function $(o,t){try{let e=await fetch(o,{...t,credentials:"omit",referrerPolicy:"no-referrer",
redirect:"error",signal:AbortSignal.timeout(3e4)}),{ok:s,status:n,headers:r}=e,i=await e.text();return s?
{outcome:"ok",text:i,retryAfterMs:0}:{outcome:n===408||n===429||n>=500?"retry":n===413?"too large":"\
refused",text:`it answered ${n} ${JSON.stringify(i.trim().slice(0,200))}`,retryAfterMs:Ot(r.get("Ret\
ry-After")??"")}}catch{return{outcome:"retry",text:"it cannot be reached, redirects, or does not all\
ow this page's origin",retryAfterMs:0}}}function I(o,t){let e=Math.min(1e3*2**(o-1),6e4);return Math.
max(t.retryAfterMs,e/2)+Math.random()*e/2}function Ot(o){let t=/^\d+$/.test(o)?1e3*Number(o):Date.parse(
o)-Date.now();return t>0?Math.min(t,36e5):0}var tt=globalThis.process,A=new Set;function et(){for(let o of A)o.warn(`The program is ending. Repo\
rts not delivered: ${o.counts.waiting}.`)}var v=class{counts={accepted:0,rejected:0,overBudget:0,dropped:0,
waiting:0};#e=new Set;#o=new Set;admit(){this.counts.waiting++,A.size||tt?.on?.("exit",et),A.add(this)}settle(t,e){
if(this.counts[t]+=e,this.counts.waiting-=e,!this.counts.waiting){A.delete(this),A.size||tt?.off?.("\
exit",et);for(let s of this.#o)s()}}drop(t,e){this.warn(`Dropping reports. ${e}`),this.settle("dropp\
ed",t)}warn(t){this.#e.has(t)||console.warn(`streamldp: ${t}`),this.#e.add(t)}emptied(t){return new Promise(
e=>{let s=()=>{clearTimeout(n),this.#o.delete(s),e(!this.counts.waiting)},n=setTimeout(s,this.counts.
waiting?t:0);this.#o.add(s)})}};var Et=1e3,ot=65536,Mt=ot/2,xt=6e5,At=6e4,st=6e4,F=class o{id=crypto.getRandomValues(new Uint8Array(
16)).reduce((t,e)=>t+Nt(e),"");lines=[];bytes=0;tried=!1;keptAlive=!1;constructor(t,e=Date.now()){this.
made=e;for(let s of t)this.add(s)}add(t){this.lines.push(t),this.bytes+=new TextEncoder().encode(t).
length}get open(){return!this.tried&&this.bytes<Mt&&Date.now()-this.made<At}halves(){let{lines:t,made:e}=this,
s=t.length>>1;return[new o(t.slice(0,s),e),new o(t.slice(s),e)]}},L=class{#e;#o;#s;#t=[];#r=0;#n=0;#a=!1;#i=null;constructor(t,e,s){
this.#e=t,this.#o=e,this.#s=s}get paused(){return Date.now()<this.#n}add(t){let e=JSON.stringify(t)+
`
`,s=this.#t.at(-1);if(s?.open)return s.add(e);this.#t.push(new F([e])),s?s.tried||this.hurry():this.#f(
"addEventListener"),!this.#a&&!this.#i&&this.#h(Et),globalThis.document?.hidden&&!this.#r&&queueMicrotask(
this.#c)}hurry(){this.#i&&!this.#r&&this.#l()}#h(t){this.#i=setTimeout(()=>this.#l(),t),this.#r&&this.#i.
unref?.()}async#l(){for(clearTimeout(this.#i),this.#i=null,this.#a=!0;this.#t.length&&!this.#i;){let t=await this.#d(
this.#t[0],!1);t&&this.#h(I(++this.#r,t))}this.#a=!1}#c=()=>{let t=0;for(let e of[...this.#t]){if((t+=
e.bytes)>ot)break;e.keptAlive||(e.keptAlive=!0,this.#d(e,!0).then(()=>e.keptAlive=!1))}};#u=()=>document.
hidden&&this.#c();#f(t){globalThis.document&&(document[t]("visibilitychange",this.#u),window[t]("pag\
ehide",this.#c))}async#d(t,e){if(Date.now()-t.made>xt)return this.#p(t),this.#s.drop(t.lines.length,
"The collector did not confirm them in ten minutes."),null;t.tried=!0;let s=new URL(this.#e),n=new Headers;
e?(s.searchParams.set("id",t.id),this.#o&&s.searchParams.set("token",this.#o)):(n.set("Idempotency-K\
ey",t.id),this.#o&&n.set("Authorization",`Bearer ${this.#o}`));let r=t.lines.join(""),i=await $(s,{method:"\
POST",body:r,headers:n,keepalive:e});return!this.#t.includes(t)||this.#m(t,i)?null:i}#m(t,{outcome:e,
text:s}){let n=t.lines.length,r=e==="ok"?_t(s,n):null;if(r){this.#p(t);for(let i of r.reasons)this.#s.
warn(`The collector rejected reports: ${JSON.stringify(i)}.`),i==="another protocol"&&(this.#n=Date.
now()+st);this.#s.settle("rejected",r.rejected),this.#s.settle("accepted",n-r.rejected)}else if(e===
"too large"&&n>1)this.#t.splice(this.#t.indexOf(t),1,...t.halves());else if(e==="too large"||e==="re\
fused")this.#p(t),this.#n=Date.now()+st,this.#s.drop(n,`Check the address ${this.#e} and the token: ${s}\
.`);else{let i=e==="ok"?"its answer is not a streamldp collector's":s;return this.#s.warn(`Sending t\
o ${this.#e} failed, and will be tried again: ${i}.`),!1}return!0}#p(t){this.#r=0,this.#t.splice(this.#t.
indexOf(t),1),this.#t.length||this.#f("removeEventListener")}};function _t(o,t){try{let{accepted:e,rejected:s,
reasons:n}=JSON.parse(o);return![e,s].every(i=>Number.isInteger(i)&&i>=0)||e+s!==t?null:{rejected:s,
reasons:Object.keys(n??{})}}catch{return null}}function Nt(o){return o.toString(16).padStart(2,"0")}var kt=1e4,Rt=6,$t=2**31-1,C=class{#e=new v;#o;#s;#t=null;#r=null;#n=[];#a=!1;#i=0;constructor(t={}){
c(typeof t=="object"&&t!==null&&!(t instanceof URL),'Give the options by name: new Reporter({ collec\
tor: "https://..." }).');let{collector:e,measurement:s,protocol:n,budget:r=null,token:i=null,...a}=t;
c(!Object.keys(a).length,`${Object.keys(a)} is not among collector, measurement, protocol, budget an\
d token.`),c(!s||!n,"Give the measurement's name or its protocol, not both."),c(i===null||typeof i==
"string"&&/^[!-~]+$/.test(i),"The token must be ASCII text with no spaces or line breaks."),E(r);let h=It(
e??new URL(".",import.meta.url)),l=s?`protocols/${encodeURIComponent(s)}`:"protocol";this.#s=new URL(
`${l}.json`,h),this.#o=new L(new URL("reports",h),i,this.#e),this.#t=r,n?this.#c(n):this.#h()}get counts(){
return{...this.#e.counts}}report(t,e={}){let{seconds:s,key:n}=R(t,e);if(this.#e.admit(),this.#o.paused)
this.#e.drop(1,"The collector refuses them, so none are made for a minute.");else if(this.#e.counts.
waiting>kt)this.#e.drop(1,"The queue is full. Await flush() between large batches.");else return new Promise(
r=>{this.#n.push({value:t,labels:{time:s,key:n},resolve:r}),this.#a||this.#h()});return Promise.resolve(
!1)}async flush(t=10){c(typeof t=="number"&&t>=0,"flush takes the seconds to wait at most."),this.#i++,
this.#o.hurry();let e=await this.#e.emptied(Math.min(1e3*t,$t));return this.#i--,e}async#h(){this.#a=
!0;try{let t=this.#r??this.#c(await this.#u());for(;this.#n.length;)await this.#l(t,this.#n.length)}catch(t){
let{message:e}=t;this.#e.drop(this.#n.length,e);for(let{resolve:s}of this.#n.splice(0))s(!1)}this.#a=
!1}async#l(t,e){let s=this.#t?await X(this.#t,t.alpha,e):e;this.#n.splice(0,e).forEach(({value:n,labels:r,
resolve:i},a)=>{let h=a<s&&t.privatise(n,r);h?this.#o.add(h):this.#e.settle("overBudget",1),i(!!h)}),
this.#i&&this.#o.hurry()}#c(t){let e=new x(t);return E(this.#t,e.alpha),this.#r=e}async#u(){for(let t=1;;t++){
let e=await $(this.#s);if(e.outcome==="ok")return e.text;c(e.outcome==="retry"&&t<Rt,`There is no pr\
otocol from ${this.#s}: ${e.text}.`),await new Promise(s=>setTimeout(s,I(t,e)))}}};function It(o){let t=null;
try{t=new URL(o,globalThis.location?.href)}catch{}return c(t&&/^https?:$/.test(t.protocol)&&!t.username&&
!t.password&&!t.search,`Give the collector's address, such as { collector: "https://collector.exampl\
e" }.`),t.pathname.endsWith("/")||(t.pathname+="/"),t}export{S as Budget,x as Client,C as Reporter,b as StreamLDPError};
