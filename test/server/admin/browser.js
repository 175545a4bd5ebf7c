import { chromium } from 'playwright-core';
import { findProgram } from '#bench/rig/programs.js';

const OFFLINE = ['--disable-quic', '--disable-background-networking', '--disable-component-update', '--disable-sync'];

export const startBrowser = (...args) =>
  chromium.launch({ executablePath: findProgram('chromium'), args: ['--disable-gpu', ...OFFLINE, ...args] });
