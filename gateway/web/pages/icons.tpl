<svg class="sprite" aria-hidden="true">
<symbol id="i-pv" viewBox="0 0 24 24"><circle cx="12" cy="12" r="4.5"/><path d="M12 2v2.5M12 19.5V22M2 12h2.5M19.5 12H22M4.9 4.9l1.8 1.8M17.3 17.3l1.8 1.8M4.9 19.1l1.8-1.8M17.3 6.7l1.8-1.8"/></symbol>
<symbol id="i-wind" viewBox="0 0 24 24"><path d="M12 10V2M12 10l-7 4M12 10l7 4M12 10v12M9 22h6"/></symbol>
<symbol id="i-genset" viewBox="0 0 24 24"><rect x="2.5" y="7" width="19" height="12" rx="2"/><path d="M6 7V3.5h3.5M6 19v2M18 19v2M6 11h3M6 15h3M16 9.5 13.5 13h4L15 16.5"/></symbol>
<symbol id="i-battery" viewBox="0 0 24 24"><rect x="2" y="7" width="17" height="10" rx="2"/><path d="M22 10.5v3M6 10.5v3M10 10.5v3"/></symbol>
<symbol id="i-hydrogen" viewBox="0 0 24 24"><path d="M4 4v13M12 4v13M4 10.5h8M16 14.5c.5-2.5 5-2.5 5 .5 0 2-5 3.5-5 6h5"/></symbol>
<symbol id="i-wave" viewBox="0 0 24 24"><path d="M2 12c3-10 7-10 10 0s7 10 10 0"/></symbol>
<symbol id="i-load" viewBox="0 0 24 24"><path d="M3 11.5 12 3l9 8.5M5.5 9.5V21h13V9.5M10 21v-6h4v6"/></symbol>
<symbol id="i-grid" viewBox="0 0 24 24"><path d="M6.5 22 12 2l5.5 20M4 7h16M5.5 12h13M9 12l7.5 7M15 12l-7.5 7"/></symbol>
<symbol id="i-tie" viewBox="0 0 24 24"><path d="M3 8h17l-4-4M21 16H4l4 4"/></symbol>
<symbol id="i-other" viewBox="0 0 24 24"><path d="M13 2 5 14h6l-1 8 9-12h-6z"/></symbol>
<symbol id="i-moon" viewBox="0 0 24 24"><path d="M20.5 14.5A9 9 0 1 1 9.5 3.5a8 8 0 0 0 11 11z"/></symbol>
<symbol id="i-drop" viewBox="0 0 24 24"><path d="M12 2.5c4 5 7 8.5 7 12a7 7 0 0 1-14 0c0-3.5 3-7 7-12z"/></symbol>
<symbol id="i-leaf" viewBox="0 0 24 24"><path d="M4 21c1.5-5 5-9 10-11M6 16C3 8 10 4 21 3.5 21 14 15 20 6 16z"/></symbol>
<symbol id="i-check" viewBox="0 0 24 24"><circle cx="12" cy="12" r="10"/><path d="m7.5 12.5 3 3 6-7"/></symbol>
<symbol id="i-alert" viewBox="0 0 24 24"><path d="M12 2.5 22.5 21h-21zM12 9.5v5M12 17.7v.1"/></symbol>
<symbol id="i-stop" viewBox="0 0 24 24"><path d="M8 2h8l6 6v8l-6 6H8l-6-6V8zM8.5 8.5l7 7M15.5 8.5l-7 7"/></symbol>
<symbol id="i-info" viewBox="0 0 24 24"><circle cx="12" cy="12" r="10"/><path d="M12 11v6M12 7.3v.1"/></symbol>
<symbol id="i-clock" viewBox="0 0 24 24"><circle cx="12" cy="12" r="10"/><path d="M12 6.5V12l3.5 2.5"/></symbol>
<symbol id="i-eye" viewBox="0 0 24 24"><path d="M1.5 12C6 3.5 18 3.5 22.5 12 18 20.5 6 20.5 1.5 12z"/><circle cx="12" cy="12" r="3"/></symbol>
<symbol id="i-lock" viewBox="0 0 24 24"><rect x="4.5" y="10.5" width="15" height="11" rx="2"/><path d="M8 10.5V7a4 4 0 0 1 8 0v3.5"/></symbol>
<symbol id="i-down" viewBox="0 0 24 24"><path d="M12 3v13M6.5 11l5.5 5.5L17.5 11M4 21h16"/></symbol>
</svg>
